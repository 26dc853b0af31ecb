id: isac_tracker
label: Tracker
category: '[ISAC]/Radar'
flags: [python]

parameters:
- id: coast_s
  label: Coasting (s)
  dtype: real
  default: '3.0'
- id: target_model
  label: Target model
  dtype: raw
  default: ('people', 'vehicles')
  options: ["('people', 'vehicles')", "'people'", "'vehicles'", "'drones'"]
  option_labels: [People and vehicles, People, Vehicles, Drones]
  hide: part
- id: tracker
  label: Tracker
  dtype: raw
  default: None
  hide: ${ 'part' if tracker is None else 'none' }

inputs:
- {domain: message, id: targets}

outputs:
- {domain: message, id: tracks, optional: true}

asserts:
- ${ coast_s >= 0 }

templates:
  imports: from gnuradio import isac
  make: |-
    isac.tracker(
        coast_s=${coast_s},
        target_model=${target_model},
        tracker=${tracker})
  callbacks:
  - set_coast_s(${coast_s})

documentation: |-
  Follows moving objects from map to map with Kalman filters: in the plane, or with one antenna in range alone. Three hits confirm a track, and give it an id. What may be the multipath ghost of a nearer body takes longer, or is held back.

  Input:
      targets: from the CFAR Detector.

  Output:
      tracks: for every map, a dictionary of frame, time_s and tracks. Each track has id, range_m, velocity_mps, azimuth_deg, x_m, y_m and more. One that came by way of a wall names its original in copy_of. Someone who has kept still for 20 s has breaths_per_min, and an entry in breathing with the displacement.

  Parameters:
      Coasting: how long a person's track outlives its last echo. Someone who stands still is kept for as long as they breathe or sway.
      Target model: what is being watched, which sets the accelerations and who may stand still.
      Tracker: your own object for that stage. Define it in a Python Module block.

file_format: 1
