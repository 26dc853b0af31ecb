id: isac_datagram_sink
label: Datagram Sink
category: '[ISAC]/Data Link'
flags: [python]

parameters:
- id: port
  label: Port
  dtype: int
  default: '52002'
- id: address
  label: Address
  dtype: string
  default: 127.0.0.1

inputs:
- domain: message
  id: pdus

asserts:
- ${ 1 <= port <= 65535 }

templates:
  imports: from gnuradio import isac
  make: isac.datagram_sink(port=${port}, address=${address})

documentation: |-
  Sends each PDU to a UDP port, as one datagram. Unlike Socket PDU, it listens to nobody, sends empty datagrams too, and spreads a burst out to 4,000 datagrams a second, so that it does not overflow the receiving program's socket.

  Input:
      pdus: PDUs of up to 65,507 bytes. A longer one is dropped and logged.

  Parameters:
      Port: the UDP port to send to. Nothing needs to listen there.
      Address: the computer to send to. 127.0.0.1 is this one.

file_format: 1
