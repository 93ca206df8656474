"""The PyMC half of each block. Importing one of these modules imports PyMC."""
