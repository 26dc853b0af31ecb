id: isac_beam_scheduler
label: Beam Scheduler
category: '[ISAC]/Waveform'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: beams
  label: Beams
  dtype: raw
  default: beams
- id: user_beam
  label: User beam
  dtype: raw
  default: None

inputs:
- label: frames
  dtype: complex
- domain: message
  id: beam_report
  optional: true
- domain: message
  id: tracks
  optional: true

outputs:
- label: tagged
  dtype: complex
- domain: message
  id: status
  optional: true

templates:
  imports: from gnuradio import isac
  make: isac.beam_scheduler(waveform=${waveform}, beams=${beams}, user_beam=${user_beam})
  callbacks:
  - set_user_beam(${user_beam})

documentation: |-
  Gives each burst its beams, by a schedule. The simulator, the transceiver, the radar and the recordings all go by its tags.

  Inputs:
      frames: from a transmitter.
      beam_report: from the base's Duplex Link, or from a Link Receiver. The user's bursts get the beam of the scan that the user heard best.
      tracks: from the Tracker. The user's beam then moves on with the track that the reports agree with.

  Outputs:
      tagged: the same frames without gaps, each with the tag isac_beam.
      status: a dictionary of user_beam, its direction user_beam_deg, and the track_id that it follows, whenever one changes. Each may be None.

  Parameters:
      Waveform: the Waveform variable.
      Beams: the Beam Schedule variable.
      User beam: the number of the beam for the user's bursts, whatever the messages say. None leaves it to them.

file_format: 1
