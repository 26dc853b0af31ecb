id: isac_simulated_usrp
label: Simulated USRP
category: '[ISAC]/Simulation'
flags: [show_id, python, throttle]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: targets
  label: Targets (m, m/s, dB)
  dtype: raw
  default: ()
- id: leakage_db
  label: Leakage (dB)
  dtype: raw
  default: "'auto'"
- id: noise_db
  label: Noise (dBFS)
  dtype: raw
  default: "'auto'"
- id: max_range_m
  label: Extent (m)
  dtype: raw
  default: None
  hide: part
- id: clock_rate
  label: Master clock (Hz)
  dtype: raw
  default: None
  hide: part
- id: loop_delay_samples
  label: Loop delay (samples)
  dtype: real
  default: '150'
  hide: part
- id: delay_spread_samples
  label: Delay spread (samples)
  dtype: real
  default: '8'
  hide: part
- id: flat_response
  label: Flat response
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: invert_spectrum
  label: Invert spectrum
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: faults
  label: Faults
  dtype: raw
  default: None
  hide: ${ 'none' if faults else 'part' }
- id: fault_probability
  label: Fault probability
  dtype: real
  default: '0'
- id: real_time
  label: Real time
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: impairments
  label: Impairments
  dtype: raw
  default: None
- id: beams
  label: Beams
  dtype: raw
  default: None
  hide: ${ 'none' if beams else 'part' }

inputs:
- label: tx
  dtype: complex

outputs:
- label: rx
  dtype: complex
- domain: message
  id: async_msgs
  optional: true

asserts:
- ${ clock_rate in (None, 245.76e6, 250e6, 491.52e6, 500e6) }
- ${ 0 <= loop_delay_samples <= 2048 }
- ${ 0 <= delay_spread_samples <= 2048 }
- ${ 0 <= fault_probability <= 1 }
- ${ seed >= 0 }

templates:
  imports: |-
    from gnuradio.isac import radio
    from gnuradio.isac.dsp import simulation
  make: |-
    radio.simulated_usrp(
        waveform=${waveform},
        targets=${targets},
        leakage_db=${leakage_db},
        noise_db=${noise_db},
        max_range_m=${max_range_m},
        clock_rate=${clock_rate},
        loop_delay_samples=${loop_delay_samples},
        delay_spread_samples=${delay_spread_samples},
        flat_response=${flat_response},
        invert_spectrum=${invert_spectrum},
        faults=${faults},
        fault_probability=${fault_probability},
        real_time=${real_time},
        seed=${seed},
        impairments=${impairments},
        beams=${beams})
  callbacks:
  - set_targets(${targets})
  - set_fault_probability(${fault_probability})

documentation: |-
  An X410 that looks at a scene, in place of a USRP Sink and a USRP Source. It has their tags and messages, 16-bit samples that clip, a loop delay that differs at each start, and faults on demand. Its time moves only with the bursts, so a slow computer causes no faults.

  If its ID is usrp, give the USRP Transceiver usrp.sink and usrp.source.

  Input:
      tx: bursts with the tags tx_time and burst_len, at most one a frame period.

  Outputs:
      rx: the received stream, with the tags rx_time, rx_rate and rx_freq.
      async_msgs: acknowledgements and faults, as gr-uhd reports them.

  Parameters:
      Waveform: the Waveform variable.
      Targets: a list of (range at the first burst, velocity, gain), and of bodies such as simulation.Walker([(0, 3), (2, 8)]), as for the Scene Simulator. Gains and levels hold with the radio's gains at 0 dB.
      Leakage: the gain of the direct path. None for no leakage. 'auto' is the preset's, or -30.
      Noise: its power in a sample, relative to full scale. None for no noise. 'auto' is the preset's, or -60.
      Extent: a point target that moves out of 0 to this range comes back in at the other end.
      Master clock: one of the X410's four. None picks the one that suits the waveform.
      Loop delay: the radio's least delay from transmitter to receiver.
      Delay spread: at each start, up to this much is added at random.
      Flat response: leave out the filters' droop and dispersion, as if the radio were calibrated.
      Invert spectrum: there is a converter that mirrors the spectrum.
      Faults: which bursts a fault hits, counted from 0, as in {10: 'late', 20: 'underflow', 30: 'overflow', 40: 'sequence_error'}.
      Fault probability: the chance that one of those four hits any other burst.
      Real time: run no faster than the wall clock, for displays.
      Seed: seeds all that is random.
      Impairments: None for an ideal radio, 'x410' or 'b210' with the quotes, or a list of parts that may start with a preset, as in ['b210', simulation.Tone(-34, 1e6)]. The parts are PhaseNoise, Amplifier, IqImbalance, DcOffset, Adc, LeakageDrift, Tone and BurstInterference.
      Beams: the Beam Schedule variable, or None. Each burst then has the beams of its tag, and the transceiver needs no beamformer.

file_format: 1
