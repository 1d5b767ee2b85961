/* Macros, MATLAB, a unit root, and starting values from estimated_params. */
@#define rule = "taylor"
@#define lags = 3
@#define sectors = ["goods", "services"]
@#define weight(j) = j / 10

var x pi i p average
@#for s in sectors
    cost_@{s}
@#endfor
;
varexo e_x e_i
@#for s in sectors
    e_@{s}
@#endfor
;
parameters beta kappa phi_pi phi_x inertia rho slope sigma target;

load estimates.txt;
phi_pi = estimates(1, 1);
phi_x = estimates(3);
inertia = estimates(2, 1);
beta = estimates(end);
shares = [0.2 -0.1 0.3 - 0.1, ...
          1]';
total = 0
for j = 1:length(shares) - 1
    if shares(j) > 0
        total = total + shares(j)^2;
    else
        total = total - shares(j);
    end
end
kappa = total;
spare = 0.9; kappa = spare;
set_param_value('rho', mean([0.5 0.7]))
sigma = 0.01;
target = 0.5;
disp('calibrated');

model(linear);
x = x(+1) - slope*(i - pi(+1)) + e_x;
pi = beta*pi(+1) + kappa*x
@#for (s, j) in [("goods", 1), ("services", 2)]
    + @{weight(j)}*cost_@{s}
@#endfor
;
@#include "rule.inc"
p = p(-1) + pi;
average = target + (0
@#for j in 0:lags when j != 1
    + pi(-@{j})
@#endfor
    )/@{lags};
@#for s in sectors
cost_@{s} = rho*cost_@{s}(-1) + e_@{s};
@#endfor
end;

shocks;
var e_x; stderr 2*sigma;
var e_goods; stderr sigma;
var e_services; stderr 0.02;
end;

estimated_params;
slope, 0.8, 0.1, 3, gamma_pdf, 1, 0.3, 0.05;
phi_pi, 1.5, 1.01, , normal_pdf, 1.5, 0.25;
inertia, beta_pdf, 0.6, 0.1, 0.2, 0.95;
rho, uniform_pdf, , , 0.1, 0.9;
stderr e_i, inv_gamma_pdf, 0.003, inf;
stderr e_services, inv_gamma2_pdf, 0.02, 0.01;
end;

varobs x pi;
estimation(datafile=quarterly, mode_file=earlier, order=1) x pi i p average;
