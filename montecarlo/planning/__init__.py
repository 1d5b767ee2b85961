"""From a study to a plan: everything is checked here, before any batch is run."""
