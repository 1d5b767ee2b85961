function [ys, params, check] = program_steadystate(ys, exo, M_, options_)
for j = 1:M_.param_nbr
    eval([M_.param_names{j} ' = M_.params(' int2str(j) ');']);
end
check = 0;
delta = depreciation(alpha, beta, ratio);
[k, ~, flag] = fzero(@(k) k^(1-alpha) - ratio, [1 9]);
if flag < 1
    check = 1;
    return
end
y = k^alpha; c = y - delta*k;
params = M_.params;
params(strmatch('delta', M_.param_names, 'exact')) = delta;
ys = [y; c; k];
end

function rate = depreciation(share, discount, capital)
rate = share/capital + 1 - 1/discount;
end
