@#if rule == "taylor"
    i = inertia*i(-1) + (1-inertia)*(phi_pi*pi + phi_x*x) + e_i;
@#elseif rule == "prices"
    i = phi_pi*p + e_i;
@#else
    @#error "no such rule"
@#endif
