id: isac_waveform
label: Waveform
category: '[ISAC]/Waveform'
flags: [show_id, python]

parameters:
- id: scheme
  label: Scheme
  dtype: string
  default: ofdm
  options: [ofdm, otfs]
  option_labels: [OFDM, OTFS]
- id: sample_rate
  label: Sample rate (S/s)
  dtype: real
  default: 245.76e6
- id: carrier
  label: RF carrier (Hz)
  dtype: real
  default: 28e9
- id: fft_len
  label: FFT size
  dtype: int
  default: '1024'
- id: active_subcarriers
  label: Active subcarriers
  dtype: int
  default: '816'
- id: cp_len
  label: Prefix (samples)
  dtype: int
  default: '128'
- id: symbols_per_frame
  label: Symbols per frame
  dtype: int
  default: '256'
- id: frame_period_s
  label: Frame period (s)
  dtype: real
  default: '0'

asserts:
- ${ sample_rate > 0 }
- ${ carrier > 0 }
- ${ 1 <= active_subcarriers <= fft_len }
- ${ 0 <= cp_len <= fft_len }
- ${ symbols_per_frame >= 1 }
- ${ frame_period_s >= 0 }

value: ${ isac.Waveform(scheme=scheme, sample_rate=sample_rate, carrier=carrier, fft_len=fft_len, active_subcarriers=active_subcarriers, cp_len=cp_len, symbols_per_frame=symbols_per_frame, frame_period_s=frame_period_s) }

templates:
  imports: from gnuradio import isac
  # Companion leaves `waveform.x` in a callback without `self.`, so the name must be global too.
  var_make: |-
    self.${id} = ${id} = globals()['${id}'] = isac.Waveform(
        scheme=${scheme},
        sample_rate=${sample_rate},
        carrier=${carrier},
        fft_len=${fft_len},
        active_subcarriers=${active_subcarriers},
        cp_len=${cp_len},
        symbols_per_frame=${symbols_per_frame},
        frame_period_s=${frame_period_s})

documentation: |-
  The description of the signal. Give this variable to every ISAC block, so that transmitter, receiver and radar agree. It cannot change while running.

  Expressions can use its fields and what follows from them: frame_len, period_len, bandwidth, range_resolution_m, prefix_range_m, unambiguous_range_m, velocity_resolution_mps and unambiguous_velocity_mps.

  Parameters:
      Scheme: OTFS has one delay bin for each active subcarrier, and one Doppler bin for each symbol.
      Sample rate: complex samples a second.
      RF carrier: turns Doppler into velocity. Behind a frequency converter, it is the frequency on the air.
      FFT size: samples in a symbol, without its prefix.
      Active subcarriers: those in use, side by side around the carrier. The rest are the guard band.
      Prefix: the cyclic prefix. Echoes that arrive later than this weaken.
      Symbols per frame: more give finer velocities.
      Frame period: from one frame's start to the next. 0 puts frames back to back.

file_format: 1
