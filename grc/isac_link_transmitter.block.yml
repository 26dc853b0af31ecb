id: isac_link_transmitter
label: Link Transmitter
category: '[ISAC]/Data Link'
flags: [python, throttle]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: power
  label: Power
  dtype: raw
  default: None
  hide: part
- id: code_rate
  label: Code rate
  dtype: raw
  default: None
- id: constellation
  label: Constellation
  dtype: string
  default: qpsk
  options: [qpsk, 16qam, 64qam, 256qam, auto]
  option_labels: [QPSK, 16QAM, 64QAM, 256QAM, Adaptive]
- id: max_noise_rise_db
  label: Noise rise limit (dB)
  dtype: raw
  default: None
  hide: ${ 'none' if constellation == 'auto' else 'part' }
- id: version
  label: Frame format
  dtype: enum
  default: None
  options: [None, '1', '2', '3']
  option_labels: [By the code rate and constellation, '1', '2', 3 (superframes)]
- id: full_buffer
  label: Test traffic
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'none' if full_buffer else 'part' }
- id: queue_len
  label: Queue (packets)
  dtype: int
  default: '1024'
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
- domain: message
  id: pdus
  optional: true
- domain: message
  id: power
  optional: true
- domain: message
  id: report
  optional: true

outputs:
- dtype: complex

asserts:
- ${ waveform.active_subcarriers >= 32 and waveform.cp_len >= 4 }
- ${ code_rate in (None, 'auto') or 0 < code_rate <= 1 }
- ${ queue_len >= 1 }
- ${ constellation == 'qpsk' or waveform.scheme == 'ofdm' }
- ${ max_noise_rise_db is None or max_noise_rise_db >= 0 }
- ${ backoff_db >= 0 }
- ${ frames >= 0 }
- ${ max_frame_rate == 0 or max_frame_rate >= 0.5 }

templates:
  imports: from gnuradio import isac
  make: |-
    isac.link_transmitter(
        waveform=${waveform},
        power=${power},
        code_rate=${code_rate},
        constellation=${constellation},
        max_noise_rise_db=${max_noise_rise_db},
        version=${version},
        full_buffer=${full_buffer},
        queue_len=${queue_len},
        backoff_db=${backoff_db},
        frames=${frames},
        fill_gaps=${fill_gaps},
        wait_for_power=${wait_for_power},
        max_frame_rate=${max_frame_rate})
  callbacks:
  - set_max_frame_rate(${max_frame_rate})
  - set_power(${power})
  - set_code_rate(${code_rate})
  - set_constellation(${constellation})
  - set_max_noise_rise_db(${max_noise_rise_db})
  - set_backoff_db(${backoff_db})

documentation: |-
  Sends packets to a Link Receiver in OFDM or OTFS frames, which also serve the radar as its reference. With nothing to send, the frames carry filler.

  Inputs:
      pdus: PDUs of up to 65,535 bytes, as from Socket PDU or TUNTAP PDU. A packet may span frames. A longer one is dropped and logged.
      power: a vector or a PDU with one value for each active subcarrier. It takes effect at the next frame or superframe. A subcarrier carries data if it has 0.45 of the mean power in format 1, any in format 2, and 1/16 in format 3. From format 2 on, one that you empty is silent.
      report: a Link Receiver's report, which sets the code rate and the constellation if they adapt.

  Output:
      Samples. Each frame's first has the tag isac_frame, with the frame's number.

  Parameters:
      Waveform: the Waveform variable. Its scheme picks OFDM or OTFS. A link needs at least 32 active subcarriers, a prefix of 4, and 2 symbols in a frame. Formats 1 and 2 need 9 to 20 symbols: the fewer subcarriers, the more.
      Power: one value for each active subcarrier in ascending frequency, or the path of a power file in quotes. None is flat. A preamble is always flat.
      Code rate: data bits for each coded bit. A number, such as 3/4 or 1/20, takes the highest LDPC rate from 1/80 to 8/9 that is on offer and not above it. 'auto', in quotes, follows the input report, and takes the lowest rate while none comes. None is 1/2, or 'auto' if the constellation adapts.
      Constellation: QAM needs OFDM and frame format 3. Adaptive chooses one for each 12 subcarriers by the input report, and QPSK while none comes.
      Noise rise limit: what Adaptive may cost the radar. It is the most by which the noise of the reciprocal filter rises over that with QPSK: 2.8 dB admits 16QAM throughout, 4.3 dB 64QAM, and 5.4 dB 256QAM. None sets no limit.
      Frame format: 3 has no preamble, and spreads its codewords over a superframe of up to 64 frames, so it suits the short bursts of a pulsed radar. In 2 each frame stands alone, and works at a lower SNR and in faster fading. 1 needs 4.6 dB. The default is 3 unless the constellation is QPSK, and else 2 with a code rate and 1 without.
      Test traffic: send packets of 1,500 bytes whenever there are no others (a full buffer), to show what the link can carry.
      Queue: the most packets that may wait. Further ones are dropped, counted and logged.
      Back-off: how far the mean power lies below full scale. A frame that would still clip is sent lower.
      Frames: end after this many. 0 never ends. A superframe that this cuts short carries no packets.
      Fill gaps: send zeros between frames, as the frame period asks. Without them only the tags tell the time.
      Wait for power: send nothing before the first power message. In a loop through the Link Receiver, the allocator then needs an initial SNR.
      Throttle: for a simulation that you watch, the most frames to send in a second. 0 sets no limit.

file_format: 1
