// Do hours fall when technology improves? A small New Keynesian model, in per cent deviations.
var y  (long_name='output')
    n  (long_name='hours')
    pi (long_name='inflation')
    r  (long_name='interest rate')
    a  (long_name='technology')
    d  (long_name='demand');
varexo e_a (long_name='technology') e_d (long_name='demand') e_m (long_name='monetary policy');
parameters beta   $\beta$      (long_name='discount factor')
           sigma  $\sigma$     (long_name='risk aversion')
           phi    $\varphi$    (long_name='inverse Frisch elasticity')
           theta  $\theta$     (long_name='price stickiness')
           phi_pi $\phi_{\pi}$ (long_name='response to inflation')
           phi_y  $\phi_y$     (long_name='response to output')
           rho_a  $\rho_a$     (long_name='persistence of technology')
           kappa;

beta = 0.99; sigma = 1; phi = 2; theta = 0.66; phi_pi = 1.5; phi_y = 0.125; rho_a = 0.9;
kappa = (1 - theta)*(1 - beta*theta)/theta;

model(linear);
y = y(+1) - (r - pi(+1) - d)/sigma;
pi = beta*pi(+1) + kappa*(sigma*y + phi*n - a);
y = a + n;
r = phi_pi*pi + phi_y*y + e_m;
a = rho_a*a(-1) + e_a;
d = 0.7*d(-1) + e_d;
end;

shocks;
var e_a; stderr 0.7;
var e_d; stderr 0.3;
var e_m; stderr 0.2;
end;

estimated_params;
sigma,  gamma_pdf,  1,     0.4;
phi,    gamma_pdf,  2,     0.75;
theta,  beta_pdf,   0.66,  0.1;
phi_pi, normal_pdf, 1.5,   0.25;
phi_y,  gamma_pdf,  0.125, 0.05;
rho_a,  beta_pdf,   0.9,   0.05;
end;

stoch_simul(order=1, irf=20) y n pi r;
