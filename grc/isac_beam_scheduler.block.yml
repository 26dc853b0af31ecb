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

outputs:
- label: tagged
  dtype: complex

templates:
  imports: from gnuradio import isac
  make: isac.beam_scheduler(waveform=${waveform}, beams=${beams}, user_beam=${user_beam})
  callbacks:
  - set_user_beam(${user_beam})

documentation: |-
  Gives each burst its beams, by a schedule. The simulator, the transceiver, the radar and the recordings all go by its tags.

  Input:
      frames: from a transmitter.

  Output:
      tagged: the same frames without gaps, each with the tag isac_beam.

  Parameters:
      Waveform: the Waveform variable.
      Beams: the Beam Schedule variable.
      User beam: the number of the beam for the user's bursts.

file_format: 1
