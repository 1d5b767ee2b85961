// Locals, tags, long leads and lags, dated shocks, and a steady-state block that sets a parameter.
var y ${\hat y}$ (long_name='output; at 100% of capacity'), c $c$, k, n, z, lambda, gap, news, R, r;
varexo e (long_name='technology'), u, v;
parameters alpha $\alpha$ (long_name='capital share') beta delta psi rho habit rent;
predetermined_variables k;

alpha = 0.33; beta = 9.9d-1;
delta = 2^-1*0.05;   % a half of it
rent = 1/beta - 1 + delta;
rho = .9; habit = -0.5^2 + 0.75;

model;
#surplus = c - habit*c(-2);
[name='marginal utility'] lambda = 1/surplus;
[name='Euler'] lambda = beta*lambda(+1)*(alpha*y(1)/k(+1) + 1 - delta);
psi*n^2 = lambda*(1-alpha)*y/n;
y = EXP(z)*k^alpha(-1)*n^(1-alpha);
k(+1) = (1-delta)*k + y - c*exp(u);
z = rho*z(-1) + e + 0.4*e(-3) + v(-1);
gap = ln(y/STEADY_STATE(y)) + normcdf(z) - 0.5 + erf(u) + max(z, -1) - abs(z - 1) + 1;
news - y(+3) - e(+1);
R = rent + r;
[static] r = 0;
[dynamic] r = 0.5*r(-1) + 0.1*gap;
end;

steady_state_model;
n = 1/3;
ratio = (alpha/(1/beta - 1 + delta))^(1/(1-alpha));
k = ratio*n; y = ratio^alpha*n; c = y - delta*k;
lambda = 1/(c*(1-habit));
psi = lambda*(1-alpha)*y/n^3;
z = 0; gap = 0; news = y; r = 0; R = rent;
end;

shocks;
var e = 1;
end;
shocks(overwrite);
var e; stderr 0.007;
var u = 0.002^2;
var v; stderr 0.003;
corr e, u = -0.4;
var u, v = 0.000001;
end;

steady;
stoch_simul(order=1, hp_filter=1600) y c k n gap news R r lambda;
alpha = 0.5;
stoch_simul(order=1);
