id: isac_nr_source
label: NR Source
category: '[ISAC]/Waveform'
flags: [python, throttle]

parameters:
- id: modem
  label: Modem
  dtype: raw
  default: modem
- id: signal
  label: Signal
  dtype: string
  default: qpsk
  options: [prs, qpsk, 16qam, 64qam, 256qam]
  option_labels: [PRS, QPSK, 16QAM, 64QAM, 256QAM]
- id: power
  label: Power
  dtype: raw
  default: None
  hide: part
- id: tdd
  label: TDD pattern
  dtype: string
  default: D
- id: comb
  label: PRS comb
  dtype: int
  default: '4'
  options: ['2', '4', '6', '12']
  hide: part
- id: cell_id
  label: Cell identity
  dtype: int
  default: '0'
  hide: part
- id: ssb
  label: SS/PBCH block
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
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
- id: max_frame_rate
  label: Throttle (frames/s)
  dtype: real
  default: '0'
  hide: ${ 'none' if max_frame_rate else 'part' }

inputs:
- domain: message
  id: power
  optional: true

outputs:
- dtype: complex

asserts:
- ${ 0 <= cell_id <= 1007 }
- ${ seed >= 0 }
- ${ backoff_db >= 0 }
- ${ frames >= 0 }
- ${ max_frame_rate == 0 or max_frame_rate >= 0.5 }

templates:
  imports: from gnuradio import isac
  make: |-
    isac.nr_source(
        modem=${modem},
        signal=${signal},
        power=${power},
        tdd=${tdd},
        comb=${comb},
        cell_id=${cell_id},
        ssb=${ssb},
        seed=${seed},
        backoff_db=${backoff_db},
        frames=${frames},
        fill_gaps=${fill_gaps},
        max_frame_rate=${max_frame_rate})
  callbacks:
  - set_signal(${signal})
  - set_power(${power})
  - set_backoff_db(${backoff_db})
  - set_max_frame_rate(${max_frame_rate})

documentation: |-
  A 5G NR downlink to sense with: PRS, or random data with DM-RS. It is no base station, and has no control channels.

  Input:
      power: a vector or a PDU, as for Power. It takes effect at the next frame.

  Output:
      Samples. Each frame's first has the tag isac_frame, with the frame's number.

  Parameters:
      Modem: the NR Modem variable.
      Signal: PRS is the positioning reference signal alone, on 12 symbols of each downlink slot. The others are data on all resource blocks, with DM-RS.
      Power: one value for each resource block. If there is one for each subcarrier, as from the Water-filling Allocator or in a power file, a block gets their mean. None is flat.
      TDD pattern: a letter for each slot, such as DDDSU. D is downlink, U is silent, and S has 10 symbols of data.
      PRS comb: PRS takes one subcarrier in so many, with that many times the power.
      Cell identity: from 0 to 1007. It also scrambles PRS and DM-RS.
      SS/PBCH block: send one every 20 ms, by which a receiver with no reference finds the cell.
      Seed: seeds the data.
      Back-off: how far a symbol's mean power lies below full scale. A frame that would still clip is sent lower.
      Frames: end after this many. 0 never ends.
      Fill gaps: send zeros between frames, as the frame period asks. Without them only the tags tell the time.
      Throttle: for a simulation that you watch, the most frames to send in a second. 0 sets no limit.

file_format: 1
