id: isac_datagram_source
label: Datagram Source
category: '[ISAC]/Data Link'
flags: [python]

parameters:
- id: port
  label: Port
  dtype: int
  default: '52001'
- id: address
  label: Address
  dtype: string
  default: 127.0.0.1

outputs:
- domain: message
  id: pdus

asserts:
- ${ 0 <= port <= 65535 }

templates:
  imports: from gnuradio import isac
  make: isac.datagram_source(port=${port}, address=${address})

documentation: |-
  Gives each datagram that comes to a UDP port as a PDU. Unlike Socket PDU, it asks for a socket buffer that holds a burst, counts what is lost all the same, and ends with a finite run. It reads up to 20,000 datagrams a second.

  Output:
      pdus: one for each datagram. After a loss, the next one's dropped says how many went, and a Duplex Link adds them to its own count.

  Parameters:
      Port: the UDP port to listen at. 0 takes a free one.
      Address: this computer's address to listen at. 127.0.0.1 takes datagrams from this computer only, and 0.0.0.0 from any.

file_format: 1
