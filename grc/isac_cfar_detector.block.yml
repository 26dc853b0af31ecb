id: isac_cfar_detector
label: CFAR Detector
category: '[ISAC]/Radar'
flags: [python]

parameters:
- id: pfa
  label: False-alarm probability
  dtype: real
  default: 1e-7
- id: method
  label: Method
  dtype: string
  default: ordered_statistic
  options: [ordered_statistic, cell_averaging]
  option_labels: [Ordered statistic, Cell averaging]
- id: max_targets
  label: Max targets
  dtype: int
  default: '64'
  hide: part
- id: cfar_only
  label: CFAR only
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: target_model
  label: Target model
  dtype: raw
  default: ('people', 'vehicles')
  options: ["('people', 'vehicles')", "'people'", "'vehicles'", "'drones'"]
  option_labels: [People and vehicles, People, Vehicles, Drones]
  hide: part
- id: detector
  label: Detector
  dtype: raw
  default: None
  hide: ${ 'part' if detector is None else 'none' }
- id: object_finder
  label: Object finder
  dtype: raw
  default: None
  hide: ${ 'part' if object_finder is None else 'none' }

inputs:
- label: maps
  dtype: float

outputs:
- domain: message
  id: targets
  optional: true
- domain: message
  id: map
  optional: true

asserts:
- ${ 1e-30 <= pfa <= 0.1 }
- ${ max_targets >= 1 }

templates:
  imports: from gnuradio import isac
  make: |-
    isac.cfar_detector(
        pfa=${pfa},
        method=${method},
        max_targets=${max_targets},
        cfar_only=${cfar_only},
        target_model=${target_model},
        detector=${detector},
        object_finder=${object_finder})
  callbacks:
  - set_pfa(${pfa})
  - set_method(${method})
  - set_max_targets(${max_targets})
  - set_cfar_only(${cfar_only})

documentation: |-
  Finds each target once, and measures its range and velocity between the map's bins. Stronger echoes are subtracted before weaker ones are looked for (CLEAN), so sidelobes give no ghosts.

  Input:
      maps: straight from a Range-Doppler Processor, whose settings travel with it.

  Outputs:
      targets: for every map, a dictionary of frame, time_s, targets, objects, ghosts and clean_up, which holds the faults that were found in the radio. Each target has range_m, velocity_mps (positive is receding), doppler_hz, snr_db, time_s, range_std_m and velocity_std_mps, and with several antennas azimuth_deg and azimuth_std_deg. The objects are one for each body, with their extents, for a Tracker. The ghosts are objects that a nearer body explains, as its multipath or its shadow. Once a second, still lists the small motion by which a Tracker keeps people who stand. It is no PDU: a Detection Sink writes it to a file.
      map: a PDU for displays, with the power over noise, the same targets and objects, and the map's limits.

  Parameters:
      False-alarm probability: the false detections that noise gives, for each cell of the map. The default map has 34,000 cells.
      Method: other targets nearby do not disturb Ordered statistic. Cell averaging needs a little less SNR.
      Max targets: the search ends after this many echoes, the strongest. Moving ones come before fixed ones.
      CFAR only: switches CLEAN off. Every peak that passes CFAR is then a target, as in a textbook.
      Target model: what is being watched, which sets how targets are clustered into objects.
      Detector, Object finder: your own object for that stage. Define it in a Python Module block.

file_format: 1
