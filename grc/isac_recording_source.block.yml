id: isac_recording_source
label: Recording Source
category: '[ISAC]/Files'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
- id: waveform
  label: Waveform
  dtype: raw
  default: None
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: format
  label: Format
  dtype: string
  default: ''
  hide: part
- id: channel
  label: Channel
  dtype: int
  default: '0'
  hide: ${ 'none' if channel else 'part' }
- id: num_channels
  label: Raw Channels
  dtype: int
  default: '1'
  hide: ${ 'none' if num_channels != 1 else 'part' }

outputs:
- dtype: complex

asserts:
- ${ len(path) > 0 }
- ${ channel >= 0 }
- ${ num_channels >= 1 }

templates:
  imports: from gnuradio import isac
  make: |-
    isac.recording_source(
        path=${path},
        waveform=${waveform},
        repeat=${repeat},
        format=${format},
        channel=${channel},
        num_channels=${num_channels})

documentation: |-
  Plays a recording as fast as it is taken; add a Throttle to watch it. It reads SigMF in any datatype or as an archive, raw samples, WAV, File Meta, .npy, .mat and tables of I and Q. Raw, SigMF and WAV integers are scaled to ±1.

  Output:
      Samples. Those of a Recording Sink get their isac_frame and isac_correction tags back.

  Parameters:
      File: the recording. FILE:NAME picks a recording of an archive, or a MATLAB variable.
      Waveform: the Waveform variable, to refuse a recording that was made with another. None checks nothing.
      Repeat: start again at the end. The frame numbers go on rising. A pair stays aligned only if both recordings are equally long.
      Format: the datatype of raw samples whose suffix does not give it: cf32, ci16, ci8, cu8, or any other of SigMF's.
      Channel: which of several channels to play, counted from 0.
      Raw Channels: how many channels are interleaved in a raw file.

file_format: 1
