// The steady state is a MATLAB program, which also sets a parameter.
var y c k;
varexo e;
parameters alpha beta delta ratio;
alpha = 0.3; beta = 0.96; ratio = 2.5;
model;
y = exp(e)*k(-1)^alpha;
c + k = y + (1-delta)*k(-1);
1/c = beta/c(+1)*(alpha*y(+1)/k + 1 - delta);
end;
shocks; var e; stderr 0.01; end;
stoch_simul(order=1);
