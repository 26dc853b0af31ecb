id: isac_autocorrelator
label: Autocorrelator
category: '[ISAC]/Instrumentation'
flags: [python]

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
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform

inputs:
- dtype: complex

outputs:
- label: lags
  dtype: complex
  vlen: ${ frame_len }

asserts:
- ${ frame_len >= 1 }
- ${ not waveform or waveform.fft_len * waveform.symbols_per_frame % frame_len == 0 }

templates:
  imports: from gnuradio import isac
  make: isac.autocorrelator(frame_len=${frame_len}, periodic=${periodic}, waveform=${waveform})
  callbacks:
  - set_periodic(${periodic})

documentation: |-
  Cuts the stream into frames, and gives each one's autocorrelation r[l] = Σ conj(x[k])·x[k + l].

  Input:
      Samples.

  Output:
      lags: one vector for each frame, from lag 0 up. It is not normalised: lag 0 is the frame's energy.

  Parameters:
      Frame: samples in a frame, and lags in a vector. Any length works, but GNU Radio buffers up to 512 vectors of one that is no multiple of 512, which for long frames takes much memory.
      Periodic: take k + l modulo the frame length.
      Waveform: with the Waveform variable, the block follows the frames and drops each prefix before it cuts: a frame length equal to the FFT size then takes each symbol by itself. None is for any other signal, and cuts from the stream's first sample.

file_format: 1
