id: isac_isl_probe
label: ISL Probe
category: '[ISAC]/Instrumentation'
flags: [show_id, python]

parameters:
- id: frame_len
  label: Frame (samples)
  dtype: int
  default: waveform.fft_len
- id: periodic
  label: Periodic
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: min_lag
  label: First lag (samples)
  dtype: int
  default: '1'
  hide: part
- id: max_lag
  label: Last lag (samples)
  dtype: raw
  default: None
  hide: part
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: report_every
  label: Report every (frames)
  dtype: int
  default: '1'
  hide: part

inputs:
- dtype: complex

outputs:
- label: isl
  dtype: float
  optional: true
- label: psl
  dtype: float
  optional: true
- domain: message
  id: sidelobes
  optional: true

asserts:
- ${ frame_len >= 1 }
- ${ min_lag >= 1 }
- ${ report_every >= 1 }
- ${ max_lag is None or 0 <= max_lag < frame_len }
- ${ not waveform or waveform.fft_len * waveform.symbols_per_frame % frame_len == 0 }

templates:
  imports: from gnuradio import isac
  make: |-
    isac.isl_probe(
        frame_len=${frame_len},
        periodic=${periodic},
        max_lag=${max_lag},
        waveform=${waveform},
        min_lag=${min_lag},
        report_every=${report_every})
  callbacks:
  - set_periodic(${periodic})
  - set_max_lag(${max_lag})
  - set_min_lag(${min_lag})

documentation: |-
  Cuts the stream into frames, and measures the sidelobes of each one's autocorrelation. The levels are linear and relative to lag 0. A frame of zeros or NaNs gives NaN.

  A Function Probe can call isl or psl for the latest frame.

  Input:
      Samples.

  Outputs:
      isl: the integrated sidelobe level, summed over the positive lags; one value a frame.
      psl: the peak sidelobe level. To use it, connect isl too.
      sidelobes: a dictionary with frame, isl and psl, and the periodic, frame_len, min_lag and max_lag that they were measured with. With a waveform there is one for each of its frames, with the means over that frame.

  Parameters:
      Frame: samples in a frame. Any length works.
      Periodic: wrap around the frame's end.
      First lag: the first that counts. With a guard band or oversampling the main lobe spans several lags. The sample rate over the bandwidth, rounded up, leaves it out: 2 for the default waveform.
      Last lag: the last that counts. None counts all.
      Waveform: with the Waveform variable, the block follows the frames and drops each prefix before it cuts: a frame length equal to the FFT size then takes each symbol by itself. None is for any other signal, and cuts from the stream's first sample.
      Report every: send sidelobes for one frame in this many. With no stream output connected, only those are measured, which saves the work.

file_format: 1
