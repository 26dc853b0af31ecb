id: isac_tracker
label: Tracker
category: '[ISAC]/Radar'
flags: [python]

parameters:
- id: coast_s
  label: Coasting (s)
  dtype: real
  default: '3.0'

inputs:
- {domain: message, id: targets}

outputs:
- {domain: message, id: tracks, optional: true}

asserts:
- ${ coast_s >= 0 }

templates:
  imports: from gnuradio import isac
  make: isac.tracker(coast_s=${coast_s})
  callbacks:
  - set_coast_s(${coast_s})

documentation: |-
  Follows moving objects from map to map with Kalman filters: in the plane, or with one antenna in range alone. Three hits confirm a track, and give it an id.

  Input:
      targets: from the CFAR Detector.

  Output:
      tracks: for every map, a dictionary of frame, time_s and tracks. Each track has id, range_m, velocity_mps, azimuth_deg, x_m, y_m and more. One that came by way of a wall names its original in copy_of.

  Parameters:
      Coasting: how long a person's track outlives its last echo. Someone who stands still vanishes with the static echoes, and keeps their id for this long.

file_format: 1
