id: isac_detection_sink
label: Detection Sink
category: '[ISAC]/Files'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save

inputs:
- domain: message
  id: targets

asserts:
- ${ path.lower().endswith(('.csv', '.jsonl')) }

templates:
  imports: from gnuradio import isac
  make: isac.detection_sink(path=${path})

documentation: |-
  Writes a line for each detected target, with the columns of gr_isac sense --csv: time_s, range_m, velocity_mps, snr_db, range_std_m, velocity_std_mps and doppler_hz. What was not measured is empty, or null. The file can be read while it grows.

  Input:
      targets: either output of the CFAR Detector.

  Parameters:
      File: NAME.csv, or NAME.jsonl for JSON Lines. It is replaced when the flowgraph starts. It may be a named pipe, whose reader must not keep the flowgraph waiting for 5 s.

file_format: 1
