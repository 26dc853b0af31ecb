id: isac_recording_sink
label: Recording Sink
category: '[ISAC]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform

inputs:
- dtype: complex

asserts:
- ${ len(path) > 0 }

templates:
  imports: from gnuradio import isac
  make: isac.recording_sink(path=${path}, waveform=${waveform})

documentation: |-
  Records a stream as cf32 SigMF, with the waveform and every gap between frames in its metadata. The recording opens even after a kill. On a full disk it ends with an error in the log, and the rest of the flowgraph runs on.

  Put one on the reference and one on the received stream to record a pair for gr_isac sense, or for two Recording Sources.

  Input:
      Samples. The tags isac_frame and isac_correction are kept.

  Parameters:
      File: NAME or NAME.sigmf-meta. A recording of that name is replaced when the flowgraph starts.
      Waveform: the Waveform variable.

file_format: 1
