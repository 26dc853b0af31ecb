id: isac_bistatic_receiver
label: Bistatic Receiver
category: '[ISAC]/Radar'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: frames
  label: Frames per map
  dtype: int
  default: '1'
- id: filter
  label: Filter
  dtype: string
  default: matched
  options: [matched, reciprocal, regularised]
  option_labels: [Matched, Reciprocal, Regularised]
  hide: part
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
  hide: part
- id: remove
  label: Remove
  dtype: string
  default: static
  options: [static, leakage, nothing]
  option_labels: [Static echoes, Direct path, Nothing]
- id: clean_up
  label: Clean-up
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: max_range_m
  label: Max range (m)
  dtype: raw
  default: None
  hide: ${ 'none' if max_range_m else 'part' }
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
- id: receiver
  label: Receiver (x, y, °)
  dtype: raw
  default: ()
  hide: ${ 'none' if antennas_m else 'part' }
- id: report_every
  label: Report every (frames)
  dtype: int
  default: '1'
- id: compensator
  label: Compensator
  dtype: raw
  default: None
  hide: ${ 'part' if compensator is None else 'none' }

inputs:
- dtype: complex
  multiplicity: ${ len(antennas_m) or 1 }

outputs:
- label: maps
  dtype: float
- {domain: message, id: pdus, optional: true}
- {domain: message, id: channel, optional: true}
- {domain: message, id: status, optional: true}
- {domain: message, id: symbols, optional: true}
- {domain: message, id: report, optional: true}

asserts:
- ${ waveform.active_subcarriers >= 32 and waveform.cp_len >= 4 }
- ${ 1e-6 <= regularisation <= 1e6 }
- ${ frames >= 1 and report_every >= 1 }
- ${ max_range_m is None or 0 < max_range_m <= waveform.unambiguous_range_m }
- ${ max_velocity_mps is None or 0 < max_velocity_mps <= waveform.unambiguous_velocity_mps }
- ${ len(antennas_m) < 2 or len(receiver) in (2, 3) }

templates:
  imports: from gnuradio import isac
  make: |-
    isac.bistatic_receiver(
        waveform=${waveform},
        frames=${frames},
        filter=${filter},
        regularisation=${regularisation},
        window=${window},
        remove=${remove},
        clean_up=${clean_up},
        max_range_m=${max_range_m},
        max_velocity_mps=${max_velocity_mps},
        antennas_m=${antennas_m},
        receiver=${receiver},
        report_every=${report_every},
        compensator=${compensator})
  callbacks:
  - set_filter(${filter})
  - set_regularisation(${regularisation})
  - set_window(${window})
  - set_remove(${remove})
  - set_clean_up(${clean_up})
  - set_report_every(${report_every})

documentation: |-
  A Link Receiver that also senses. It encodes each frame again, takes timing, carrier and phase from the direct path, and makes range-Doppler maps of what is left. It needs no common clock with the transmitter. A range is half of an echo's excess path over the direct one, and a velocity is the rate of that.

  Input:
      Samples, as for a Link Receiver. There is an input for each antenna, and the packets come from the first.

  Outputs:
      maps: connect it straight to a CFAR Detector, whose targets then have excess_path_m.
      pdus, channel, symbols and report: as from a Link Receiver.
      status: a Link Receiver's, with direct_path (strongest, weaker, faded or lost), direct_snr_db, frames_sensed and frames_left_out.

  Parameters:
      Waveform: the same Waveform variable as the transmitter's, with its carrier and frame period.
      Frames per map: the coherent processing interval (CPI). More give finer velocities.
      Filter: Matched has the best SNR. Reciprocal divides by what was sent, which lowers the sidelobes of OTFS, QAM and shaped power at a cost in SNR. Regularised goes from the one to the other as the SNR rises.
      Regularisation: what the reciprocal filter adds to its divisor, over that divisor's mean.
      Window: shapes the map along both axes.
      Remove: Static echoes is moving target indication (MTI), and removes all that does not move. Direct path keeps fixed reflectors. Nothing reports all.
      Clean-up: corrects phase noise, amplifier compression and interference, as far as the signal shows any.
      Max range: the map's extent, as half of the excess path. None is the range within the prefix.
      Max velocity: symbols are summed as far as this velocity still does not alias.
      Antennas: the positions of the receive antennas along a line. () is one antenna.
      Receiver: with several antennas, its place in metres from the transmitter, and its heading in degrees from y towards x. The direct path then calibrates the antennas' phases, and echoes get positions.
      Report every: publish all but the packets and the maps for one frame in this many.
      Compensator: your own object for that stage, in place of the clean-up. Define it in a Python Module block.

file_format: 1
