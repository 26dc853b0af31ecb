id: isac_device_arguments
label: USRP Device Arguments
category: '[ISAC]/Radios'
flags: [show_id, python]

parameters:
- id: address
  label: Address
  dtype: string
- id: clock_rate
  label: Master clock (Hz)
  dtype: raw
  default: None

asserts:
- ${ clock_rate is None or clock_rate > 0 }

value: ${ address }

templates:
  imports: from gnuradio.isac import radio
  var_make: |-
    self.${id} = ${id} = radio.device_arguments(
        address=${address},
        clock_rate=${clock_rate})

documentation: |-
  UHD's device arguments for one USRP. Give this variable to the USRP Sink and the USRP Source as their Device Address, so that both open the same device with the same clock.

  If it names no device, the flowgraph stops before UHD is called: UHD would search the whole network, and transmit with the first radio that answers.

  Parameters:
      Address: an IP address or a host name, or whole UHD arguments such as type=x4xx,addr=192.168.10.2,clock_source=external. For a B200 or B210, type=b200. For an X310 on PCIe, resource=RIO0.
      Master clock: 245.76e6 or 250e6 for an X410 with a 200 MHz image, 491.52e6 or 500e6 with a 400 MHz one. None leaves the clock as the device last had it.

file_format: 1
