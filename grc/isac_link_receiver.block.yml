id: isac_link_receiver
label: Link Receiver
category: '[ISAC]/Data Link'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: report_every
  label: Report every (frames)
  dtype: int
  default: '1'
- id: version
  label: Frame format
  dtype: enum
  default: None
  options: [None, '1', '2', '3']
  option_labels: [Any, '1', '2', 3 (superframes)]

inputs:
- dtype: complex

outputs:
- domain: message
  id: pdus
  optional: true
- domain: message
  id: channel
  optional: true
- domain: message
  id: status
  optional: true
- domain: message
  id: symbols
  optional: true
- domain: message
  id: report
  optional: true
- domain: message
  id: beam_report
  optional: true

asserts:
- ${ waveform.active_subcarriers >= 32 and waveform.cp_len >= 4 }
- ${ report_every >= 1 }

templates:
  imports: from gnuradio import isac
  make: isac.link_receiver(waveform=${waveform}, report_every=${report_every}, version=${version})
  callbacks:
  - set_report_every(${report_every})

documentation: |-
  Finds a Link Transmitter's frames, OFDM or OTFS, and gives back its packets. It needs no tags, no common clock, no gain control and no word of the code rate or the power allocation.

  Input:
      Samples, at any level. The carrier may be off by up to an eighth of the sample rate, and the spectrum may be mirrored. In formats 1 and 2, spurs and neighbours in the guard band are taken out, and the log says if the signal has another sample rate, tuning or waveform.

  Outputs:
      pdus: each packet whose CRC-32 is right, with its sequence number and the frame that it ended in.
      channel: for the Water-filling Allocator, a PDU of each active subcarrier's complex gain without the transmitter's shaping. Its squared magnitude is the SNR at flat power.
      status: a dictionary of locked, snr_db, evm_db, carrier_offset_hz, clock_offset_ppm, mirrored, code_rate, frames, header_failures, frames_missing, packets, payload_bytes, crc_failures, packets_missing, version, throughput_bps, codewords and codeword_failures. It goes on coming while no frame is found, with locked false.
      symbols: a PDU of a few hundred equalised symbols, for a display.
      report: for the Link Transmitter's choice of a code rate, and for the allocator: a PDU of each active subcarrier's SNR at flat power, averaged over frames if it is low, with margin_db and snr_db. It can go back over ZeroMQ.
      beam_report: for a Beam Scheduler, a PDU of the power of each burst in the superframe with the number frame. It comes only in format 3, and only while those differ.

  Parameters:
      Waveform: the same Waveform variable as the transmitter's.
      Report every: publish all but the packets and the beam reports for one frame, or superframe, in this many. Raise it where they come by the hundred each second.
      Frame format: 3 keeps up with a fast stream: it seeks no preambles, and may miss the first superframe after a silence. 1 or 2 reads both of those.

file_format: 1
