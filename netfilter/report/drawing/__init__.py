"""From the description of a chart to SVG, PDF and PNG.

`layout` turns a `Chart` into lines, fills and text, which ReportLab and Pillow then draw. That
takes a tenth of Matplotlib's time, which would be most of a small run's.
"""
