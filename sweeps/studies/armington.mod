// Business cycles in N countries on a line. Each makes one good, and trade balances in every
// period. Spending on a partner's good falls with its distance.
@#define N = 4
@#define countries = 1:N

@#for i in countries
var y_@{i} $y_@{i}$ (long_name='output of country @{i}')
    c_@{i} $c_@{i}$ (long_name='consumption of country @{i}')
    n_@{i} $n_@{i}$ (long_name='hours of country @{i}')
    k_@{i} z_@{i} p_@{i} P_@{i};
varexo e_@{i} (long_name='productivity of country @{i}');
@#endfor

parameters alpha    $\alpha$   (long_name='capital share')
           beta     $\beta$    (long_name='discount factor')
           delta    $\delta$   (long_name='depreciation rate')
           nu       $\nu$      (long_name='inverse Frisch elasticity')
           eta      $\eta$     (long_name='elasticity between goods')
           openness $\omega$   (long_name='share spent on a neighbour')
           gravity  $\gamma$   (long_name='elasticity of trade to distance')
           rho      $\rho$     (long_name='persistence of productivity')
           sigma    $\sigma$   (long_name='s.d. of its innovations')
           psi;

alpha = 0.36;
beta = 0.99;
delta = 0.025;
nu = 0.5;
eta = 0.9;
openness = 0.05;
gravity = 1;
rho = 0.95;
sigma = 0.007;

model;
@#for i in countries
    @#for j in countries - [i]
    #share_@{i}_@{j} = openness/@{max(i - j, j - i)}^gravity;
    @#endfor
    #share_@{i}_@{i} = 1
    @#for j in countries - [i]
        - share_@{i}_@{j}
    @#endfor
    ;
@#endfor

@#for i in countries
    [name='productivity']
    z_@{i} = rho*z_@{i}(-1) + e_@{i};
    [name='production']
    y_@{i} = exp(z_@{i})*k_@{i}(-1)^alpha*n_@{i}^(1-alpha);
    [name='labour supply']
    psi*n_@{i}^(1+nu)*c_@{i} = (1-alpha)*p_@{i}/P_@{i}*y_@{i};
    [name='Euler equation']
    1 = beta*c_@{i}/c_@{i}(+1)*(alpha*p_@{i}(+1)/P_@{i}(+1)*y_@{i}(+1)/k_@{i} + 1 - delta);
    [name='budget']
    c_@{i} + k_@{i} - (1-delta)*k_@{i}(-1) = p_@{i}/P_@{i}*y_@{i};
    [name='price index, to first order']
    log(P_@{i}) = 0
    @#for j in countries
        + share_@{i}_@{j}*log(p_@{j})
    @#endfor
    ;
    @#if i == 1
    [name='numeraire']
    p_1 = 1;
    @#else
    [name='market clearing']
    y_@{i} = 0
    @#for j in countries
        + share_@{j}_@{i}*(p_@{i}/P_@{j})^(-eta)*p_@{j}/P_@{j}*y_@{j}
    @#endfor
    ;
    @#endif
@#endfor
end;

steady_state_model;
per_hour = (alpha/(1/beta - 1 + delta))^(1/(1-alpha));
@#for i in countries
    z_@{i} = 0; p_@{i} = 1; P_@{i} = 1; n_@{i} = 1/3;
    k_@{i} = per_hour*n_@{i};
    y_@{i} = per_hour^alpha*n_@{i};
    c_@{i} = y_@{i} - delta*k_@{i};
@#endfor
psi = (1-alpha)*y_1/(c_1*n_1^(1+nu));
end;

shocks;
@#for i in countries
var e_@{i}; stderr sigma;
@#endfor
end;

stoch_simul(order=1, hp_filter=1600) y_1 c_1 n_1 y_2 y_3;
