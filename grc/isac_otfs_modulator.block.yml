id: isac_otfs_modulator
label: OTFS Modulator
category: '[ISAC]/Waveform'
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
- id: pilots
  label: Pilots
  dtype: int
  default: '0'
- id: pilot_axis
  label: Pilot axis
  dtype: string
  default: delay
  options: [delay, doppler]
  option_labels: [Delay, Doppler]
  hide: ${ 'none' if pilots else 'part' }
- id: pilot_energy
  label: Pilot energy (linear)
  dtype: real
  default: '0.15'
  hide: ${ 'none' if pilots else 'part' }
- id: backoff_db
  label: Back-off (dB)
  dtype: real
  default: '15'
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
- label: symbols
  dtype: complex
- domain: message
  id: power
  optional: true

outputs:
- dtype: complex

asserts:
- ${ waveform.scheme == 'otfs' }
- ${ 0 <= pilots <= max(waveform.active_subcarriers, waveform.symbols_per_frame) }
- ${ pilot_energy >= 0 }
- ${ backoff_db >= 0 }
- ${ max_frame_rate == 0 or max_frame_rate >= 0.5 }

templates:
  imports: from gnuradio import isac
  make: |-
    isac.otfs_modulator(
        waveform=${waveform},
        power=${power},
        pilots=${pilots},
        pilot_axis=${pilot_axis},
        pilot_energy=${pilot_energy},
        backoff_db=${backoff_db},
        fill_gaps=${fill_gaps},
        max_frame_rate=${max_frame_rate})
  callbacks:
  - set_max_frame_rate(${max_frame_rate})
  - set_power(${power})
  - set_pilots(${pilots}, ${pilot_axis}, ${pilot_energy})
  - set_backoff_db(${backoff_db})

documentation: |-
  Turns delay-Doppler symbols into OTFS frames, with pilots added on top and a shaped power spectrum.

  Inputs:
      symbols: of unit mean energy. A frame takes active subcarriers × symbols per frame of them: all the Doppler bins of delay bin 0, then those of delay bin 1, and so on.
      power: a vector or a PDU with one value for each active subcarrier. It takes effect at the next frame.

  Output:
      Samples. Each frame's first has the tag isac_frame, with the frame's number.

  Parameters:
      Waveform: the Waveform variable, set to OTFS.
      Power: one value for each active subcarrier in ascending frequency, or the path of a power file in quotes. None is flat.
      Pilots: how many, evenly spaced and of equal phase.
      Pilot axis: along Doppler they leave the spectrum flat. Along delay they make it a comb, which raises the sidelobes.
      Pilot energy: their mean over the whole grid, where the data has 1.
      Back-off: how far the mean power lies below full scale. A frame that would still clip is sent lower, as strong pilots can cause.
      Fill gaps: send zeros between frames, as the frame period asks. Without them only the tags tell the time.
      Throttle: for a simulation that you watch, the most frames to send in a second. 0 sets no limit. Use it instead of a Throttle block, which passes whole buffers in bursts.

file_format: 1
