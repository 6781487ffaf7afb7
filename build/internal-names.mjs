/** Property names that never leave the core. The minified core shortens them, which its size budget needs. */
export const internalNames = `
  original replica holder fuel sampled seen unfilled simple stamp reuse packer pack unpack
  rail copier listeners responders middleware observers requests scopes abortHandlers sequence intercepted observed
  attachments blocked failures signalOwners connecting leaving closing depth cascade cutOff reporting
  emitted capacity ring cursor reactions taken
  table pattern given callback owner order subscription byPattern wildcards routes cached controller waiters
`
  .trim()
  .split(/\s+/);
