import socket
import zlib

for batch in range(20):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect("socket")
        stream = connection.makefile("rwb")
        for key in range(batch * 100, batch * 100 + 100):
            value = b"%d," % key * key
            stream.write(b"set k%d 0 0 %d noreply\r\n%s\r\n" % (key, len(value), value))
        stream.write(b"get %s\r\nquit\r\n" % b" ".join(b"k%d" % key for key in range(0, 2000, 17)))
        stream.flush()
        print(zlib.crc32(stream.read()))
