"""The first-order solution, with residual and Blanchard-Kahn checks."""
