id: isac_scene_simulator
label: Scene Simulator
category: '[ISAC]/Simulation'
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
  default: "'auto'"
- id: noise_db
  label: Noise (dBFS)
  dtype: raw
  default: "'auto'"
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
- id: impairments
  label: Impairments
  dtype: raw
  default: None
- id: antennas_m
  label: Antennas (m)
  dtype: raw
  default: ()
  hide: ${ 'none' if antennas_m else 'part' }
- id: receiver
  label: Receiver (x, y, °)
  dtype: raw
  default: None
  hide: ${ 'none' if receiver else 'part' }
- id: beams
  label: Beams
  dtype: raw
  default: None
  hide: ${ 'part' if beams is None else 'none' }

inputs:
- label: tx
  dtype: complex

outputs:
- label: rx
  dtype: complex
  multiplicity: ${ len(antennas_m) or 1 }
- {domain: message, id: truth, optional: true}

asserts:
- ${ seed >= 0 }
- ${ max_range_m is None or max_range_m > 0 }

templates:
  imports: |-
    from gnuradio import isac
    from gnuradio.isac.dsp import simulation
  make: |-
    isac.scene_simulator(
        waveform=${waveform},
        targets=${targets},
        leakage_db=${leakage_db},
        noise_db=${noise_db},
        seed=${seed},
        max_range_m=${max_range_m},
        impairments=${impairments},
        antennas_m=${antennas_m},
        receiver=${receiver},
        beams=${beams})
  callbacks:
  - set_targets(${targets})
  - set_leakage_db(${leakage_db})
  - set_noise_db(${noise_db})

documentation: |-
  What a radar would receive: point targets at fractional delays and with Doppler, bodies, transmit leakage, noise, and a radio's impairments. The output does not depend on the scheduler's chunk sizes.

  Input:
      tx: the transmitted samples. Their frame tags set the time, so gaps between frames may be left out.

  Outputs:
      rx: the received samples, one for each transmitted, with the same tags. There is such an output for each antenna.
      truth: for the Live Display. Ten times a second, time_s and people, a list with the x_m and y_m of each walker, car and drone.

  Parameters:
      Waveform: the Waveform variable.
      Targets: a list of (range at time 0, velocity, gain). A positive velocity recedes. The gain is the echo's power over the transmitted power. A fourth value sets the phase in radians, and a fifth the azimuth in degrees. The list may also hold bodies on a floor plan in metres: simulation.Walker([(0, 3), (2, 8)]), simulation.Room(), and likewise Car, Drone and Tree. One simulation.Site([(-4, -1), (-4, 9), (5, 9)], walls='brick') adds walls between those corners, a floor, and the bodies' shadows.
      Leakage: the gain of the direct path at range 0. None for no leakage. 'auto' is the preset's, and none without one.
      Noise: its power in a sample, relative to full scale. None for no noise. 'auto' is the preset's, and none without one.
      Seed: seeds the noise and the impairments.
      Extent: a point target that moves out of 0 to this range comes back in at the other end. None is the unambiguous range, or twice the farthest target's if that is more.
      Impairments: None for an ideal radio, 'x410' or 'b210' with the quotes, or a list of parts that may start with a preset, as in ['b210', simulation.Tone(-34, 1e6)]. The parts are PhaseNoise, ChannelPhases, Amplifier, IqImbalance, DcOffset, Adc, LeakageDrift, Tone, BurstInterference, ColouredNoise, and Antenna for a pattern and a height.
      Antennas: the positions of the receive antennas along x. () is one antenna.
      Receiver: for a bistatic receiver, its place in metres from the transmitter, and its heading in degrees from y towards x. The direct path then takes the leakage's place, at its level in free space, and a point target's range is half of its excess path. Add a Clock Offset for free-running clocks. None is a monostatic radar.
      Beams: the Beam Schedule variable, whose patterns then weight every path. Put a Beam Scheduler in front of the input. For the link to a walking user, the targets are one simulation.Terminal(walker).

file_format: 1
