id: isac_ofdm_source
label: Shaped OFDM Source
category: '[ISAC]/Waveform'
flags: [python, throttle]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: constellation
  label: Constellation
  dtype: string
  default: qpsk
  options: [qpsk, 16qam, 64qam, 256qam]
  option_labels: [QPSK, 16QAM, 64QAM, 256QAM]
- id: power
  label: Power
  dtype: raw
  default: None
  hide: part
- id: payload
  label: Payload (bytes)
  dtype: raw
  default: b''
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: backoff_db
  label: Back-off (dB)
  dtype: real
  default: '15'
- id: frames
  label: Frames
  dtype: int
  default: '0'
  hide: ${ 'none' if frames else 'part' }
- id: fill_gaps
  label: Fill gaps
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: wait_for_power
  label: Wait for power
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: max_frame_rate
  label: Throttle (frames/s)
  dtype: real
  default: '0'
  hide: ${ 'none' if max_frame_rate else 'part' }

inputs:
- label: bytes
  dtype: byte
  optional: true
- domain: message
  id: power
  optional: true

outputs:
- dtype: complex
- domain: message
  id: symbols
  optional: true

asserts:
- ${ waveform.scheme == 'ofdm' }
- ${ seed >= 0 }
- ${ backoff_db >= 0 }
- ${ frames >= 0 }
- ${ max_frame_rate == 0 or max_frame_rate >= 0.5 }

templates:
  imports: from gnuradio import isac
  make: |-
    isac.ofdm_source(
        waveform=${waveform},
        constellation=${constellation},
        power=${power},
        payload=${payload},
        seed=${seed},
        backoff_db=${backoff_db},
        frames=${frames},
        fill_gaps=${fill_gaps},
        wait_for_power=${wait_for_power},
        max_frame_rate=${max_frame_rate})
  callbacks:
  - set_max_frame_rate(${max_frame_rate})
  - set_constellation(${constellation})
  - set_power(${power})
  - set_backoff_db(${backoff_db})

documentation: |-
  OFDM frames with data on every active subcarrier, and a shaped power spectrum. They have no preamble, pilots or code: to reach a receiver, use the Link Transmitter.

  Inputs:
      bytes: if connected, they take the place of Payload, most significant bit first. A frame waits until it has all of its bytes; those left over at the end are counted in the log.
      power: a vector or a PDU with one value for each active subcarrier. It takes effect at the next frame.

  Outputs:
      Samples. Each frame's first has the tag isac_frame, with the frame's number.
      symbols: a PDU of each frame's first symbols, before shaping, for the Live Display.

  Parameters:
      Waveform: the Waveform variable.
      Constellation: QPSK has the lowest sidelobes; the others are for comparison.
      Power: one value for each active subcarrier in ascending frequency, or the path of a power file in quotes. None is flat.
      Payload: bytes to send over and over, as they are. If it is empty the bits are random.
      Seed: seeds the random bits.
      Back-off: how far the mean power lies below full scale. A frame that would still clip is sent lower.
      Frames: end after this many. 0 never ends.
      Fill gaps: send zeros between frames, as the frame period asks. Without them only the tags tell the time.
      Wait for power: send nothing before the first power message.
      Throttle: for a simulation that you watch, the most frames to send in a second. 0 sets no limit. A Throttle block works too, but delays a new setting by the frames that wait before it.

file_format: 1
