"""Physical constants."""

# The proton's gyromagnetic ratio over 2 pi, which is also megahertz per tesla.
HZ_PER_PPM_PER_TESLA = 42.577478
