// Everything on the page is built here, from nodes and text. Nothing is ever parsed as markup.

const COLORS = 9

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value)
  element.append(...children.filter(Boolean))
  return element
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children)

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children)

export const byId = (id) => document.getElementById(id)

/** Leaves alone what has not changed, so that selections, tooltips and animations last. */
export function show(parent, children) {
  children.forEach((child, index) => {
    const old = parent.children[index]
    if (!old) parent.append(child)
    else if (!old.isEqualNode(child)) old.replaceWith(child)
  })
  while (parent.children.length > children.length) parent.lastElementChild.remove()
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text
}

/** The class that gives a unit's color. */
export function colorOf({ members }, id) {
  const index = members.filter(({ role }) => role === 'unit').findIndex((member) => member.id === id)
  return index === -1 ? 'color' : `color color-${index % COLORS}`
}

export const counted = (count, noun) => `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`

/** Cuts out the middle, since names often differ only at the end. */
export function shortened(text, length) {
  const letters = [...text]
  if (letters.length <= length) return text
  const tail = Math.floor(length / 2)
  return `${letters.slice(0, length - tail - 1).join('')}…${letters.slice(-tail).join('')}`
}
