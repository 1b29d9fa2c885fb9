"""Results as MRML nodes: volumes, overlays, transforms, tables and plots."""
