"""Studies: many trials at many points, which resume and scale out."""
