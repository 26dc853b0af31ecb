id: isac_duplex_link
label: Duplex Link
category: '[ISAC]/Data Link'
flags: [python, throttle]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: role
  label: Role
  dtype: string
  default: base
  options: [base, user]
  option_labels: [Base, User]
- id: simulated
  label: Simulated
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: code_rate
  label: Code rate
  dtype: raw
  default: "'auto'"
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
- id: reverse_symbols
  label: Reverse symbols
  dtype: int
  default: '4'
- id: full_buffer
  label: Full buffer
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: backoff_db
  label: Back-off (dB)
  dtype: real
  default: '15'
- id: frames
  label: Frames
  dtype: int
  default: '0'
  hide: ${ 'none' if frames else 'part' }
- id: max_frame_rate
  label: Throttle (frames/s)
  dtype: real
  default: '0'
  hide: ${ 'none' if max_frame_rate else 'part' }
- id: lead_s
  label: Lead (s)
  dtype: real
  default: '0.1'
  hide: ${ 'none' if role == 'user' and not simulated else 'part' }

inputs:
- dtype: complex
- domain: message
  id: pdus
  optional: true
- domain: message
  id: power
  optional: true

outputs:
- dtype: complex
- domain: message
  id: pdus
  optional: true
- domain: message
  id: report
  optional: true
- domain: message
  id: status
  optional: true
- domain: message
  id: channel
  optional: true
- domain: message
  id: symbols
  optional: true
- domain: message
  id: beam_report
  optional: true

asserts:
- ${ code_rate == 'auto' or 0 < code_rate <= 1 }
- ${ reverse_symbols >= 2 }
- ${ constellation == 'qpsk' or waveform.scheme == 'ofdm' }
- ${ max_noise_rise_db is None or max_noise_rise_db >= 0 }
- ${ backoff_db >= 0 }
- ${ frames >= 0 }
- ${ max_frame_rate == 0 or max_frame_rate >= 0.5 }
- ${ role == 'base' or frames == max_frame_rate == 0 }
- ${ 0 <= lead_s <= 1 }

templates:
  imports: from gnuradio import isac
  make: |-
    isac.duplex_link(
        waveform=${waveform},
        role=${role},
        simulated=${simulated},
        code_rate=${code_rate},
        constellation=${constellation},
        max_noise_rise_db=${max_noise_rise_db},
        reverse_symbols=${reverse_symbols},
        full_buffer=${full_buffer},
        backoff_db=${backoff_db},
        frames=${frames},
        max_frame_rate=${max_frame_rate},
        lead_s=${lead_s})
  callbacks:
  - set_max_frame_rate(${max_frame_rate})
  - set_code_rate(${code_rate})
  - set_constellation(${constellation})
  - set_max_noise_rise_db(${max_noise_rise_db})
  - set_backoff_db(${backoff_db})

documentation: |-
  One end of a two-way link, which delivers each datagram once and in order. The base sends the waveform, which also serves the radar, and the user answers in its gaps. Both directions carry datagrams, the acknowledgements of a selective-repeat ARQ, and the channel reports that set the code rate.

  Inputs:
      The samples that this end receives.
      pdus: datagrams of up to 65,535 bytes, as from a Datagram Source. While a second's worth waits, further ones are dropped, counted and logged.
      power: a vector or a PDU with one value for each active subcarrier. It takes effect at the next superframe.

  Outputs:
      Bursts without gaps. Each one's first sample has the tag isac_frame. For a user on a radio it also has isac_due: the index in the input stream at which the burst is to leave.
      pdus: the far end's datagrams, as for a Datagram Sink.
      report: the far end's report on what this end sends, about ten a second. Connect it to the allocator's channel.
      status: a Link Receiver's, of what this end receives. These are the same at both ends: throughput_bps (base to user), reverse_throughput_bps, datagrams_dropped and retransmissions.
      channel, symbols: as a Link Receiver's.
      beam_report: at the base, how strong the user found each burst. Connect it to the Beam Scheduler.

  Parameters:
      Waveform: the base's Waveform variable, at both ends.
      Role: one end is the base, and the other the user.
      Simulated: Yes if the input is the far end's output by way of a Scene Simulator. The ends then keep in step, and a run repeats. The user's Scene Simulator needs a Waveform with the reverse symbols and the same period. No if the input is a radio's whole stream, with its gaps.
      Code rate: data bits for each coded bit, or 'auto', in quotes, to follow the far end's reports.
      Constellation: that of what this end sends. QAM needs OFDM. Adaptive chooses one for each 12 subcarriers by the far end's reports.
      Noise rise limit: what Adaptive may cost the radar. It is the most by which the noise of the reciprocal filter rises over that with QPSK: 2.8 dB admits 16QAM throughout, 4.3 dB 64QAM, and 5.4 dB 256QAM. None sets no limit.
      Reverse symbols: the symbols in the user's burst, the same at both ends. On a radio they must fit the gap.
      Full buffer: fill spare room with test traffic, which counts in the throughput and never comes out of pdus.
      Back-off: how far the mean power lies below full scale.
      Frames: the base ends after this many bursts. 0 never ends. A user ends with its input.
      Throttle: for a simulation that you watch, the most bursts that the base sends in a second. 0 sets no limit.
      Lead: a user on a radio makes its bursts about this long before they are due. Raise it if they come late.

file_format: 1
