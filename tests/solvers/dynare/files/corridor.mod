// A policy rate that stays within a corridor, under OccBin.
var x pi i notional d;
varexo e;
parameters beta kappa phi rho floor ceiling size;
beta = 0.99; kappa = 0.05; phi = 1.5; rho = 0.7; floor = 1; ceiling = 1.02; size = 0.02;

model;
x = x(+1) - log(i*beta/pi(+1)) + d;
log(pi) = beta*log(pi(+1)) + kappa*x;
notional = i(-2)^0.2*(steady_state(i)*pi^phi*exp(x/2))^0.8;
[name='rate', relax='low,high'] i = notional;
[name='rate', bind='low'] i = floor;
[name='rate', bind='high', relax='low'] i = ceiling;
d = rho*d(-1) + e;
end;

occbin_constraints;
name 'low'; bind notional < floor;
name 'high'; bind notional > ceiling; relax notional <= ceiling;
end;

steady_state_model; x = 0; pi = 1; i = 1/beta; notional = i; d = 0; end;
shocks; var e; stderr 0.005; end;
shocks(surprise); var e; periods 2, 3:4, 12, 30; values (-size), -0.002, 0.025, (-size/2); end;
occbin_setup;
occbin_solver(simul_periods=40);
