"""Dynare's keywords, grouped by how they are treated up to the first computing command."""

DECLARATIONS = {"var", "varexo", "varexo_det", "parameters", "trend_var", "predetermined_variables"}
PATHS = {"simul", "perfect_foresight_solver"}
ESTIMATING = {
    *("estimation", "identification", "method_of_moments", "dynare_sensitivity", "sensitivity"),
    *("prior_function", "calib_smoother"),
}
COMPUTING = {*PATHS, *ESTIMATING, "stoch_simul", "extended_path", "occbin_solver"}
SETUPS = {"perfect_foresight_setup", "occbin_setup"}
EXECUTED = {*SETUPS, "steady", "periods", "load_params_and_steady_state"}
BLOCKS = {
    *("model", "steady_state_model", "initval", "endval", "histval", "shocks", "mshocks"),
    *("estimated_params", "estimated_params_init", "estimated_params_bounds"),
    "occbin_constraints",
}

# These print, check, or prepare what we do not compute. None sets a value of the model.
IGNORED = {
    *("check", "resid", "model_info", "model_diagnostics", "varobs", "varexobs", "dsample"),
    *("external_function", "model_local_variable", "unit_root_vars", "set_time", "data", "rplot"),
    *("save_params_and_steady_state", "osr_params", "planner_objective", "dynatype", "dynasave"),
    *("print_bytecode_dynamic_model", "print_bytecode_static_model", "model_options"),
    *("write_latex_dynamic_model", "write_latex_static_model", "write_latex_original_model"),
    *("write_latex_steady_state_model", "compilation_setup", "occbin_graph"),
    "occbin_write_regimes",
}
IGNORED_BLOCKS = {
    *("observation_trends", "deterministic_trends", "shock_groups", "irf_calibration"),
    *("moment_calibration", "optim_weights", "osr_params_bounds", "conditional_forecast_paths"),
    *("matched_moments", "matched_irfs", "filter_initial_state", "generate_irfs", "epilogue"),
    *("heteroskedastic_shocks", "init2shocks"),
}

_POLICY = "optimal policy is not solved; put the planner's first-order conditions in the model"
_VALUES = "give those values in initval, endval or histval"
UNSUPPORTED = {
    **dict.fromkeys(("ramsey_model", "ramsey_policy", "ramsey_constraints"), _POLICY),
    "discretionary_policy": _POLICY,
    "osr": "a rule is not optimised; use stoch_simul, and vary or fit its coefficients",
    **dict.fromkeys(("initval_file", "histval_file", "smoother2histval"), _VALUES),
    "homotopy_setup": "it sets values on the way to the steady state; assign the last ones",
    "log_trend_var": "write the model in its stationary variables",
    "change_type": "declare each name as what it finally is",
    "sigma_e": "give the covariances in a shocks block",
    **dict.fromkeys(
        ("model_remove", "model_replace", "var_remove", "estimated_params_remove"),
        "edit the declarations and blocks themselves",
    ),
    **dict.fromkeys(
        ("var_model", "trend_component_model", "pac_model", "var_expectation_model"),
        "write those expectations out as equations",
    ),
    **dict.fromkeys(
        (
            "perfect_foresight_with_expectation_errors_setup",
            "perfect_foresight_with_expectation_errors_solver",
        ),
        "only paths that are foreseen from the start are solved",
    ),
    **dict.fromkeys(
        ("markov_switching", "svar", "sbvar", "ms_estimation", "bvar_density", "bvar_forecast"),
        "only structural models are solved",
    ),
}
KEYWORDS = {*DECLARATIONS, *COMPUTING, *EXECUTED, *BLOCKS, *IGNORED, *IGNORED_BLOCKS, *UNSUPPORTED}
