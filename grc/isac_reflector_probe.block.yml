id: isac_reflector_probe
label: Reflector Probe
category: '[ISAC]/Radar'
flags: [python]

parameters:
- id: range_m
  label: True range (m)
  dtype: real
  default: '20'
- id: background
  label: Background
  dtype: raw
  default: None
  hide: part
- id: learn_background
  label: Learn background
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']

inputs:
- label: maps
  dtype: float

outputs:
- {domain: message, id: reflector, optional: true}

asserts:
- ${ range_m > 0 }

templates:
  imports: from gnuradio import isac
  make: |-
    isac.reflector_probe(
        range_m=${range_m},
        background=${background},
        learn_background=${learn_background})
  callbacks:
  - set_range_m(${range_m})
  - set_background(${background})
  - set_learn_background(${learn_background})

documentation: |-
  Measures the ranging error on a fixed reflector. Each frame of the first antenna is one look, and gives a range by itself. The echo needs 13 dB of SNR in a look, and must stand 15 dB over all else within two range cells.

  Input:
      maps: from the Range-Doppler Processor, beside the CFAR Detector.

  Output:
      reflector: for the Live Display. For every map, a dictionary of time_s and, over the last second: looks; range_m, their mean; range_error_m, the RMS of a look's range less the true one; bound_m, the Cramér-Rao bound on that; and snr_db. With no reflector, looks is 0 and the rest is NaN.

  Parameters:
      True range: as measured with a tape. The search reaches a range cell from it.
      Background: the first antenna's complex gain on each active subcarrier, without the reflector. With None, clutter beside the reflector biases its range.
      Learn background: while this is on, the reflector is taken to be absent, and the maps are averaged into the background. Tie it to a check box.

file_format: 1
