id: isac_waterfilling_allocator
label: Water-filling Allocator
category: '[ISAC]/Waveform'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: alpha
  label: Alpha
  dtype: real
  default: '0.5'
- id: max_variance
  label: Variance limit
  dtype: real
  default: '0.05'
  hide: ${ 'none' if max_isl_db is None else 'part' }
- id: max_isl_db
  label: ISL limit (dB)
  dtype: raw
  default: None
  hide: ${ 'part' if max_isl_db is None else 'none' }
- id: max_psl_db
  label: Peak sidelobe limit (dB)
  dtype: raw
  default: None
- id: main_lobe_cells
  label: Main lobe (cells)
  dtype: real
  default: '1.0'
  hide: part
- id: method
  label: Method
  dtype: string
  default: exact
  options: [exact, two_stage]
  option_labels: [Exact, Two-stage]
- id: rate
  label: Rate model
  dtype: string
  default: gaussian
  options: [gaussian, qpsk]
  option_labels: [Gaussian, QPSK]
  hide: part
- id: constellation
  label: Constellation
  dtype: raw
  default: None
  options: [None, '"qpsk"', '"16qam"', '"64qam"', '"256qam"']
  option_labels: [As the rate model, QPSK, 16QAM, 64QAM, 256QAM]
  hide: ${ 'part' if constellation is None else 'none' }
- id: floor
  label: Power floor
  dtype: real
  default: '0.5'
- id: ceiling
  label: Power ceiling
  dtype: raw
  default: None
  hide: ${ 'part' if ceiling is None else 'none' }
- id: snr
  label: Initial SNR (linear)
  dtype: raw
  default: None
  hide: part
- id: empty
  label: Empty subcarriers
  dtype: raw
  default: None
  hide: part

inputs:
- domain: message
  id: channel
  optional: true

outputs:
- domain: message
  id: power
  optional: true
- domain: message
  id: trade_off
  optional: true

asserts:
- ${ 0 <= alpha <= 1 }
- ${ max_variance >= 0 }
- ${ 0 <= floor <= 1 }
- ${ max_psl_db is None or max_psl_db <= 0 }
- ${ main_lobe_cells > 0 }
- ${ max_isl_db is None or 10 ** (max_isl_db / 10) >= waveform.fft_len / waveform.active_subcarriers - 1 }

templates:
  imports: from gnuradio import isac
  make: |-
    isac.waterfilling_allocator(
        waveform=${waveform},
        alpha=${alpha},
        max_variance=${max_variance},
        method=${method},
        rate=${rate},
        floor=${floor},
        snr=${snr},
        empty=${empty},
        max_isl_db=${max_isl_db},
        max_psl_db=${max_psl_db},
        main_lobe_cells=${main_lobe_cells},
        ceiling=${ceiling},
        constellation=${constellation})
  callbacks:
  - set_alpha(${alpha})
  - set_max_variance(${max_variance})
  - set_max_isl_db(${max_isl_db})
  - set_main_lobe_cells(${main_lobe_cells})
  - set_max_psl_db(${max_psl_db})
  - set_ceiling(${ceiling})
  - set_method(${method})
  - set_rate(${rate})
  - set_constellation(${constellation})
  - set_floor(${floor})
  - set_snr(${snr})

documentation: |-
  Shares the transmit power among the subcarriers, between data rate and ranging accuracy, with a limit on the sidelobes. The defaults shape mildly, so that a data link loses little.

  In a finite flowgraph it ends when the ISAC blocks that it talks to have.

  Input:
      channel: a vector or a PDU with one value for each active subcarrier. Real values are linear SNRs at flat power; complex values are gains whose squared magnitude is that SNR. If channels come faster than they can be answered, the older ones are skipped.

  Outputs:
      power: a PDU for a source's or a transmitter's power input, after each channel and each change of a setting. It stays the same while no other could gain 1% of the rate. Its vector has mean 1. Its dictionary has objective, duality_gap, rate (bit/s/Hz), rms_bandwidth (Hz), variance, periodic_isl, aperiodic_isl, psl_db, main_lobe_width_cells and range_std_m (the bound for an echo of 20 dB).
      trade_off: for the Live Display, the curve that Alpha moves along: a dictionary with the lists alpha, rate, range_std_m and throughput_bps (of a link with an automatic code rate), and under present those four for the present Alpha. It comes anew when a setting or the channel has changed.

  Parameters:
      Waveform: the Waveform variable.
      Alpha: 1 serves the data rate alone, and 0 ranging alone, which draws power to the band's edges.
      Variance limit: how far the power may stray from flat. 0 is flat. Without a guard band it equals the periodic ISL of QPSK.
      ISL limit: unless None, a limit on the periodic ISL that takes the variance limit's place. The guard band sets the least that is possible: -5.93 dB for 816 of 1024 subcarriers.
      Peak sidelobe limit: unless None, a limit on the highest sidelobe in range, between the samples too. Flat power has -13.26 dB, so -13 can be met with any variance limit. One that cannot be met is refused with the lowest that can.
      Main lobe: the lag from which that limit holds, in resolution cells. Below about -21 dB it must be more than 1.
      Method: Exact gives the optimum. Two-stage is the paper's, for comparison.
      Rate model: Gaussian is the channel's capacity. QPSK stops at 2 bits, and so spends nothing more on subcarriers that are already good.
      Constellation: unless None, its mutual information is the rate, and its kurtosis counts in the ISL. It may be an isac.dsp.Constellation of your own. For any but QPSK, leave the rate model at Gaussian.
      Power floor: the least power on a subcarrier, as a share of the mean. It keeps a link's weak subcarriers alive.
      Power ceiling: None, or the most power as a share of the mean: one number, or one for each subcarrier to keep a spectral mask. Where it is below the floor, the ceiling holds.
      Initial SNR: the channel until the first message, as one number or a vector. Unless it is None, an allocation is published at the start.
      Empty subcarriers: None, or a list of those that get no power, counted from 0 at the lowest. They count in the variance.

file_format: 1
