id: isac_beam_schedule
label: Beam Schedule
category: '[ISAC]/Waveform'
flags: [show_id, python]

parameters:
- id: tx
  label: Transmit codebook
  dtype: raw
  default: isac.Codebook.of_array(range(-45, 46, 5), elements=8)
- id: rx
  label: Receive codebook
  dtype: raw
  default: None
- id: scan
  label: Scan
  dtype: raw
  default: None
  hide: part
- id: dwell
  label: Dwell (bursts)
  dtype: raw
  default: None
- id: user_bursts
  label: User bursts
  dtype: int
  default: '0'
- id: settling_s
  label: Settling (s)
  dtype: real
  default: '0'

asserts:
- ${ user_bursts >= 0 }
- ${ settling_s >= 0 }

value: ${ isac.BeamSchedule(tx=tx, rx=rx, scan=scan, dwell=dwell, user_bursts=user_bursts, settling_s=settling_s) }

templates:
  imports: from gnuradio import isac
  var_make: |-
    self.${id} = ${id} = isac.BeamSchedule(
        tx=${tx},
        rx=${rx},
        scan=${scan},
        dwell=${dwell},
        user_bursts=${user_bursts},
        settling_s=${settling_s})

documentation: |-
  Which transmit beam and which receive beam each burst uses. Give this variable to a Beam Scheduler, and as Beams to the simulator or the transceiver, the Range-Doppler Processor and any Recording Sink. It cannot change while running.

  Parameters:
      Transmit codebook: the beams of the transmit beamformer, or None for a fixed antenna. isac.Codebook([-10, 0, 10], 13) has directions and a beamwidth in degrees, isac.Codebook.of_array(directions, elements=8) phase shifters, and isac.read_codebook(path) a measured pattern. isac.Codebook.of_antennas(positions, carrier) lets transmit antennas take turns (TDM-MIMO).
      Receive codebook: likewise, with as many beams. Two equal beamformers take the same one.
      Scan: the beams' numbers in the order in which they are taken, or pairs (tx, rx). None is all of them.
      Dwell: the bursts at each position. None is 16, or 1 for antennas. With 1, a map takes several scans.
      User bursts: after each dwell, so many go to the user's beam.
      Settling: from a switch until the beam stands. The radar drops the bursts that are sent meanwhile.

file_format: 1
