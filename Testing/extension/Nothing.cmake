# Stands for the files that Slicer's package asks an extension to include.
