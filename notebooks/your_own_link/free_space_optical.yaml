# A free-space optical link in moderate turbulence. The values are illustrative, not measurements.
# The law is that of the irradiance I. Direct detection adds the photocurrents of the apertures,
# so the electrical SNR is snr * (sum of I)^2 / N, which is EGC with R = I.
combiner: EGC
laws: gamma-gamma(k=4, m=1.9, omega=1)
branches: 4  # apertures, far enough apart to fade independently
snr_db: 40   # electrical SNR of one aperture at the mean irradiance
thresholds: [15.6, 9.8]
threshold_unit: dB
target: 1e-9
csv: free_space_optical.csv
