id: isac_message_subscriber
label: Message Subscriber
category: '[ISAC]/Radios'
flags: [python]

parameters:
- id: address
  label: Address
  dtype: string
  default: tcp://127.0.0.1:5611

outputs:
- domain: message
  id: out

templates:
  imports: from gnuradio.isac import radio
  make: radio.message_subscriber(address=${address})

documentation: |-
  Takes the place of a ZMQ SUB Message Source, whose process a malformed message can end. This block logs such a message and goes on.

  Output:
      out: the messages.

  Parameters:
      Address: that of a ZMQ PUB Message Sink.

file_format: 1
