// A small open economy with sticky prices and complete markets, after Gali and Monacelli (2005).
// Prices are costly to change, and a subsidy offsets the mark-up. Foreign prices are stable.
var C (long_name='consumption')
    N (long_name='hours')
    Y (long_name='output')
    S (long_name='terms of trade')
    G (long_name='consumer over producer prices')
    PiH (long_name='producer-price inflation')
    R (long_name='nominal interest rate')
    DE (long_name='depreciation')
    A (long_name='productivity')
    Ystar (long_name='world output')
    W (long_name='welfare');
varexo e_a (long_name='productivity') e_star (long_name='world output');
parameters beta (long_name='discount factor')
    sigma (long_name='risk aversion')
    phi (long_name='inverse Frisch elasticity')
    alpha (long_name='openness')
    eta (long_name='trade elasticity')
    epsilon (long_name='elasticity between varieties')
    kappa (long_name='cost of changing prices')
    phi_pi (long_name='response to inflation')
    rho (long_name='persistence of the shocks')
    peg (long_name='1 for a peg, 0 for a float')
    scale (long_name='factor on consumption in utility');
beta = 0.99; sigma = 2; phi = 3; alpha = 0.4; eta = 1.5; epsilon = 6; kappa = 60;
phi_pi = 3; rho = 0.8; peg = 0; scale = 1;

model;
# discount = beta*(C(+1)/C)^(-sigma)*G/G(+1);
# marginal_cost = (1 - 1/epsilon)*C^sigma*N^phi*G/A;
[name='consumer prices']
G^(1 - eta) = 1 - alpha + alpha*S^(1 - eta);
[name='risk sharing']
C = Ystar*(S/G)^(1/sigma);
[name='demand']
Y*(1 - kappa/2*(PiH - 1)^2) = (1 - alpha)*G^eta*C + alpha*S^eta*Ystar;
[name='production']
Y = A*N;
[name='Phillips curve']
kappa*PiH*(PiH - 1) = 1 - epsilon + epsilon*marginal_cost
                      + kappa*discount*Y(+1)/Y*PiH(+1)*(PiH(+1) - 1);
[name='Euler equation']
1 = R*discount/PiH(+1);
[name='exchange rate']
DE = PiH*S/S(-1);
[name='policy']
(1 - peg)*(log(beta*R) - phi_pi*log(PiH)) + peg*log(DE) = 0;
log(A) = rho*log(A(-1)) + e_a;
log(Ystar) = rho*log(Ystar(-1)) + e_star;
W = (scale*C)^(1 - sigma)/(1 - sigma) - N^(1 + phi)/(1 + phi) + beta*W(+1);
end;

steady_state_model;
C = 1; N = 1; Y = 1; S = 1; G = 1; PiH = 1; DE = 1; A = 1; Ystar = 1; R = 1/beta;
W = (scale^(1 - sigma)/(1 - sigma) - 1/(1 + phi))/(1 - beta);
end;

shocks;
var e_a; stderr 0.01;
var e_star; stderr 0.01;
end;

stoch_simul(order=2, pruning, irf=0);
