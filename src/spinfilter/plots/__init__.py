"""Figures. Each result's is described once as a `Chart`, for a picture and for a page."""
