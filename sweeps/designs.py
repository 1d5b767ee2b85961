# FORWARD
from sweeps.sampling import draw_design as draw_design
