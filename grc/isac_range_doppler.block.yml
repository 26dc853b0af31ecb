id: isac_range_doppler
label: Range-Doppler Processor
category: '[ISAC]/Radar'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: filter
  label: Filter
  dtype: string
  default: matched
  options: [matched, reciprocal, regularised]
  option_labels: [Matched, Reciprocal, Regularised]
- id: regularisation
  label: Regularisation
  dtype: real
  default: '0.1'
  hide: ${ 'none' if filter == 'reciprocal' else 'part' }
- id: window
  label: Window
  dtype: string
  default: auto
  options: [auto, rectangular, hamming, hann, blackman_harris]
  option_labels: [Auto, Rectangular, Hamming, Hann, Blackman-Harris]
- id: remove
  label: Remove
  dtype: string
  default: static
  options: [static, leakage, nothing]
  option_labels: [Static echoes, Leakage, Nothing]
- id: clean_up
  label: Clean-up
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: live
  label: Live
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: frames
  label: Frames per map
  dtype: int
  default: '1'
- id: max_range_m
  label: Max range (m)
  dtype: raw
  default: None
  hide: ${ 'none' if max_range_m else 'part' }
- id: relies_on_prefix
  label: Far echoes
  dtype: raw
  default: None
  options: [None, 'False', 'True']
  option_labels: [Restore unless live, Restore, Leave]
  hide: part
- id: max_velocity_mps
  label: Max velocity (m/s)
  dtype: raw
  default: None
  hide: ${ 'none' if max_velocity_mps else 'part' }
- id: antennas_m
  label: Antennas (m)
  dtype: raw
  default: ()
  hide: ${ 'none' if antennas_m else 'part' }
- id: leakage_phases_deg
  label: Leakage phases (°)
  dtype: raw
  default: ()
  hide: part
- id: reflector
  label: Reflector (m, °)
  dtype: raw
  default: None
  hide: part
- id: oversampling
  label: Oversampling
  dtype: int
  default: '1'
  hide: part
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
  hide: part
- id: modem
  label: Modem
  dtype: raw
  default: None
  hide: ${ 'part' if modem is None else 'none' }
- id: compensator
  label: Compensator
  dtype: raw
  default: None
  hide: ${ 'part' if compensator is None else 'none' }
- id: beams
  label: Beams
  dtype: raw
  default: None
  hide: ${ 'part' if beams is None else 'none' }

inputs:
- label: sent
  dtype: complex
- label: received
  dtype: complex
  multiplicity: ${ len(antennas_m) or 1 }

outputs:
- label: maps
  dtype: float

asserts:
- ${ 1e-6 <= regularisation <= 1e6 }
- ${ frames >= 1 }
- ${ max_range_m is None or 0 < max_range_m <= waveform.unambiguous_range_m }
- ${ max_velocity_mps is None or 0 < max_velocity_mps <= waveform.unambiguous_velocity_mps }
- ${ 1 <= oversampling <= 8 }
- ${ background is None or beams is not None or len(background) in (waveform.active_subcarriers, len(antennas_m)) }
- ${ beams is not None or len(leakage_phases_deg) in (0, len(antennas_m)) }

templates:
  imports: from gnuradio import isac
  make: |-
    isac.range_doppler(
        waveform=${waveform},
        filter=${filter},
        regularisation=${regularisation},
        window=${window},
        remove=${remove},
        frames=${frames},
        max_range_m=${max_range_m},
        relies_on_prefix=${relies_on_prefix},
        max_velocity_mps=${max_velocity_mps},
        oversampling=${oversampling},
        background=${background},
        learn_background=${learn_background},
        clean_up=${clean_up},
        antennas_m=${antennas_m},
        leakage_phases_deg=${leakage_phases_deg},
        reflector=${reflector},
        live=${live},
        modem=${modem},
        compensator=${compensator},
        beams=${beams})
  callbacks:
  - set_filter(${filter})
  - set_regularisation(${regularisation})
  - set_window(${window})
  - set_remove(${remove})
  - set_clean_up(${clean_up})
  - set_leakage_phases_deg(${leakage_phases_deg})
  - set_reflector(${reflector})
  - set_live(${live})
  - set_background(${background})
  - set_learn_background(${learn_background})

documentation: |-
  Makes range-Doppler maps from OFDM or OTFS frames, whatever data they carry. As it starts it logs their resolution, the range of the prefix, and the velocity beyond which targets alias.

  Inputs:
      sent: the transmitted samples. Without isac_frame tags, as from a File Source, they must start with a frame; the gaps between frames may be there or not.
      received: the received samples, in step with those. There is such an input for each antenna. On the first, a tag isac_correction, with a complex value for each active subcarrier, multiplies the received subcarriers from that frame on.

  Output:
      maps: connect it straight to a CFAR Detector. It carries each map with all that is needed to measure the targets.

  Parameters:
      Waveform: the Waveform variable.
      Filter: Matched has the best SNR. Reciprocal divides by what was sent, which lowers the sidelobes of OTFS, QAM and shaped power at a cost in SNR. Regularised goes from the one to the other as the SNR rises.
      Regularisation: what the reciprocal filter adds to its divisor, over that divisor's mean.
      Window: shapes the map along both axes. Auto is Hamming's, weakened along range as far as the power allocation needs. Range and velocity are measured without it.
      Remove: Static echoes is moving target indication (MTI), and removes all that does not move, leakage included. Leakage keeps fixed reflectors, and reports none within one range cell of 0. Nothing reports all.
      Clean-up: corrects phase noise, amplifier compression, IQ image, DC and interference, as far as the signal shows any. The CFAR Detector reports what it found.
      Live: for a radio, which cannot wait. If the computer cannot keep up, whole maps are skipped, and the log says what that costs. Leave it off for simulations and recordings.
      Frames per map: the coherent processing interval (CPI). More give finer velocities. With the default waveform, 18 resolve 0.25 m/s.
      Max range: the map's extent. None is the range within the prefix.
      Far echoes: those from beyond the prefix can be restored to their full SNR, which takes many times as long.
      Max velocity: symbols are summed as far as this velocity still does not alias. With None, a map of several frames keeps about the size of one.
      Antennas: the positions of the receive antennas along a line, best half a wavelength apart. Two or more measure azimuth. () is one antenna.
      Leakage phases: from a calibration. Each map's channels are turned until their leakage has these phases. With () they are taken to be in phase.
      Reflector: the range and azimuth of a strong fixed reflector. The next map calibrates the antennas on it, and logs the leakage phases for later runs.
      Oversampling: of the map, along both axes.
      Background: the empty scene's complex gain on each active subcarrier, which is subtracted; with several antennas, a row for each. None subtracts nothing.
      Learn background: while this is on, the scene is taken to be empty and is averaged into the background. Tie it to a check box.
      Modem, Compensator: your own object for that stage, in place of the OFDM demodulator or of the clean-up. Define it in a Python Module block.
      Beams: the Beam Schedule variable of a Beam Scheduler in front of the input sent. A map is then one scan, and gives azimuths with one receive chain. With a dwell of 1, it takes as many whole scans as Frames per map holds. Transmit antennas that take turns form a virtual array with the receive antennas.

file_format: 1
