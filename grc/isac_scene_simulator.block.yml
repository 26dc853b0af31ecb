id: isac_scene_simulator
label: Scene Simulator
category: '[ISAC]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: targets
  label: Targets (m, m/s, dB)
  dtype: raw
  default: '[(12.0, 20.0, -30.0)]'
- id: leakage_db
  label: Leakage (dB)
  dtype: raw
  default: None
- id: noise_db
  label: Noise (dBFS)
  dtype: raw
  default: None
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: max_range_m
  label: Extent (m)
  dtype: raw
  default: None
  hide: part

inputs:
- label: tx
  dtype: complex

outputs:
- label: rx
  dtype: complex

asserts:
- ${ seed >= 0 }
- ${ max_range_m is None or max_range_m > 0 }

templates:
  imports: from gnuradio import isac
  make: |-
    isac.scene_simulator(
        waveform=${waveform},
        targets=${targets},
        leakage_db=${leakage_db},
        noise_db=${noise_db},
        seed=${seed},
        max_range_m=${max_range_m})
  callbacks:
  - set_targets(${targets})
  - set_leakage_db(${leakage_db})
  - set_noise_db(${noise_db})

documentation: |-
  What a monostatic radar would receive: point targets at fractional delays and with Doppler, transmit leakage, and white noise. The output does not depend on the scheduler's chunk sizes.

  Input:
      tx: the transmitted samples. Their frame tags set the time, so gaps between frames may be left out.

  Output:
      rx: the received samples, one for each transmitted, with the same tags.

  Parameters:
      Waveform: the Waveform variable.
      Targets: a list of (range at time 0, velocity, gain). A positive velocity recedes. The gain is the echo's power over the transmitted power. A fourth value sets the phase in radians.
      Leakage: the gain of the direct path at range 0. None for no leakage.
      Noise: its power in a sample, relative to full scale. None for no noise.
      Seed: seeds the noise.
      Extent: a target that moves out of 0 to this range comes back in at the other end. None is the unambiguous range, or twice the farthest target's if that is more.

file_format: 1
