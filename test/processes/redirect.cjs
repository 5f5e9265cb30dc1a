// Loaded into each thread of a proxied process. Its sockets then dial the proxy that stands for each address.
const { Socket } = require('node:net')

const proxies = JSON.parse(process.env.RING_TEST_PROXIES)
const { connect } = Socket.prototype

Socket.prototype.connect = function (args) {
  const [options] = args
  const proxy = proxies[`${options.host}:${options.port}`]
  if (proxy) options.port = Number(proxy.split(':')[1])
  return connect.call(this, args)
}
