id: isac_micro_doppler
label: Micro-Doppler
category: '[ISAC]/Radar'
flags: [python]

parameters:
- id: gate_m
  label: Range gate (m)
  dtype: raw
  default: None

inputs:
- label: maps
  dtype: float
- {domain: message, id: tracks, optional: true}

outputs:
- {domain: message, id: spectrograms, optional: true}

asserts:
- ${ gate_m is None or len(gate_m) == 2 and gate_m[0] <= gate_m[1] }

templates:
  imports: from gnuradio import isac
  make: isac.micro_doppler(gate_m=${gate_m})
  callbacks:
  - set_gate_m(${gate_m})

documentation: |-
  Shows how the velocities within a body change over time, such as a walker's torso, arms and feet. It makes a spectrogram for each track, or for one range gate.

  Inputs:
      maps: from the Range-Doppler Processor, beside the CFAR Detector.
      tracks: from the Tracker that follows the same maps. A range gate needs none.

  Output:
      spectrograms: for the Live Display. For every map, a PDU of the power over noise as [id, time, velocity], with ids, times_s, velocities, velocity_start_mps and velocity_step_mps.

  Parameters:
      Range gate: (nearest, farthest). None follows the tracks.

file_format: 1
