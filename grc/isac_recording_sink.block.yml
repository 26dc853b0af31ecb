id: isac_recording_sink
label: Recording Sink
category: '[ISAC]/Files'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: antennas_m
  label: Antennas (m)
  dtype: raw
  default: ()
  hide: ${ 'none' if antennas_m else 'part' }
- id: leakage_phases_deg
  label: Leakage phases (°)
  dtype: raw
  default: ()
  hide: part
- id: beams
  label: Beams
  dtype: raw
  default: None
  hide: ${ 'part' if beams is None else 'none' }

inputs:
- dtype: complex
  multiplicity: ${ len(antennas_m) or 1 }

asserts:
- ${ len(path) > 0 }

templates:
  imports: from gnuradio import isac
  make: |-
    isac.recording_sink(
        path=${path},
        waveform=${waveform},
        antennas_m=${antennas_m},
        leakage_phases_deg=${leakage_phases_deg},
        beams=${beams})

documentation: |-
  Records a stream as cf32 SigMF, with the waveform and every gap between frames in its metadata. The recording opens even after a kill. On a full disk it ends with an error in the log, and the rest of the flowgraph runs on.

  Put one on the reference and one on the received stream to record a pair for gr_isac sense, or for two Recording Sources.

  Input:
      Samples. The tags isac_frame and isac_correction are kept.

  Parameters:
      File: NAME or NAME.sigmf-meta. A recording of that name is replaced when the flowgraph starts.
      Waveform: the Waveform variable.
      Antennas: as for the Range-Doppler Processor. Each gets an input, and a channel of the recording.
      Leakage phases: likewise. Both are stored for gr_isac sense.
      Beams: the Beam Schedule variable. It is stored, with the tag isac_beam of each frame.

file_format: 1
