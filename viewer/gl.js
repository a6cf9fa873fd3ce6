// WebGL's plumbing: programs, buffers and drawing them.

import { STRIDE } from './solid.js';

/**
 * Geometry in the GPU's memory.
 * @typedef {object} Shape
 * @property {WebGLVertexArrayObject} layout
 * @property {WebGLBuffer[]} buffers
 * @property {number} count
 */

/**
 * @param {WebGL2RenderingContext} gl
 * @param {WebGLProgram} program
 * @param {Shape} shape
 * @param {Record<string, number[]>} uniforms Single numbers, vectors of three or four, and matrices of sixteen.
 * @param {number} [mode]
 */
export function paint(gl, program, shape, uniforms, mode = gl.TRIANGLES) {
  gl.useProgram(program);
  for (const [name, value] of Object.entries(uniforms)) {
    const location = gl.getUniformLocation(program, name);
    if (value.length === 16) gl.uniformMatrix4fv(location, false, value);
    else if (value.length === 4) gl.uniform4fv(location, value);
    else if (value.length === 3) gl.uniform3fv(location, value);
    else gl.uniform1fv(location, value);
  }
  gl.bindVertexArray(shape.layout);
  gl.drawElements(mode, shape.count, gl.UNSIGNED_INT, 0);
}

/**
 * @param {WebGL2RenderingContext} gl
 * @param {Float32Array} vertices
 * @param {Uint32Array} indices
 * @returns {Shape}
 */
export function upload(gl, vertices, indices) {
  const layout = gl.createVertexArray();
  gl.bindVertexArray(layout);
  const buffers = [gl.ARRAY_BUFFER, gl.ELEMENT_ARRAY_BUFFER].map((target) => {
    const buffer = gl.createBuffer();
    gl.bindBuffer(target, buffer);
    gl.bufferData(target, target === gl.ARRAY_BUFFER ? vertices : indices, gl.STATIC_DRAW);
    return buffer;
  });
  [3, 3, 1].forEach((floats, location) => {
    gl.enableVertexAttribArray(location);
    gl.vertexAttribPointer(location, floats, gl.FLOAT, false, 4 * STRIDE, 12 * location);
  });
  return { layout, buffers, count: indices.length };
}

/**
 * @param {WebGL2RenderingContext} gl
 * @param {Shape | undefined} shape
 */
export function release(gl, shape) {
  shape?.buffers.forEach((buffer) => gl.deleteBuffer(buffer));
  gl.deleteVertexArray(shape?.layout ?? null);
}

/**
 * @param {WebGL2RenderingContext} gl
 * @param {string[]} sources
 */
export function link(gl, sources) {
  const program = gl.createProgram();
  [gl.VERTEX_SHADER, gl.FRAGMENT_SHADER].forEach((stage, i) => {
    const shader = gl.createShader(stage);
    if (!shader) throw new Error('the browser has withdrawn WebGL');
    gl.shaderSource(shader, `#version 300 es\nprecision highp float;\n${sources[i]}`);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  });
  gl.linkProgram(program);
  if (gl.getProgramParameter(program, gl.LINK_STATUS)) return program;
  const logs = gl.getAttachedShaders(program)?.map((shader) => gl.getShaderInfoLog(shader));
  throw new Error(`a shader failed: ${gl.getProgramInfoLog(program)} ${logs?.join(' ')}`);
}

/**
 * A framebuffer of depths alone. Its texture stays bound to unit 0.
 * @param {WebGL2RenderingContext} gl
 * @param {number} side
 */
export function depthTarget(gl, side) {
  const texture = gl.createTexture();
  gl.bindTexture(gl.TEXTURE_2D, texture);
  gl.texStorage2D(gl.TEXTURE_2D, 1, gl.DEPTH_COMPONENT16, side, side);
  gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_COMPARE_MODE, gl.COMPARE_REF_TO_TEXTURE);
  gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.LINEAR);
  const framebuffer = gl.createFramebuffer();
  gl.bindFramebuffer(gl.FRAMEBUFFER, framebuffer);
  gl.framebufferTexture2D(gl.FRAMEBUFFER, gl.DEPTH_ATTACHMENT, gl.TEXTURE_2D, texture, 0);
  gl.drawBuffers([gl.NONE]);
  gl.bindFramebuffer(gl.FRAMEBUFFER, null);
  return framebuffer;
}

/**
 * Binds a transparent texture with mipmaps to unit 1, which stays the active one.
 * @param {WebGL2RenderingContext} gl
 * @param {number} side
 */
export function colourTexture(gl, side) {
  const texture = gl.createTexture();
  gl.activeTexture(gl.TEXTURE1);
  gl.bindTexture(gl.TEXTURE_2D, texture);
  gl.texStorage2D(gl.TEXTURE_2D, Math.min(Math.log2(side) + 1, 4), gl.RGBA8, side, side);
  gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.LINEAR_MIPMAP_NEAREST);
  for (const wrap of [gl.TEXTURE_WRAP_S, gl.TEXTURE_WRAP_T]) gl.texParameteri(gl.TEXTURE_2D, wrap, gl.CLAMP_TO_EDGE);
  return texture;
}
