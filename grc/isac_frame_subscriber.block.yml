id: isac_frame_subscriber
label: Frame Subscriber
category: '[ISAC]/Radios'
flags: [python, throttle]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: address
  label: Address
  dtype: string
  default: tcp://127.0.0.1:5610

outputs:
- label: reference
  dtype: complex
- label: received
  dtype: complex

templates:
  imports: from gnuradio.isac import radio
  make: radio.frame_subscriber(waveform=${waveform}, address=${address})

documentation: |-
  Takes the frames that x410_server serves, and gives them as its USRP Transceiver did. A message that is malformed, or of another waveform's length, is logged and skipped.

  Outputs:
      reference: each frame as it was sent, with its tag isac_frame.
      received: its echo, also with the tag isac_correction.

  Parameters:
      Waveform: the Waveform variable, the same as the server's.
      Address: that of the server's ZMQ PUB Sink.

file_format: 1
