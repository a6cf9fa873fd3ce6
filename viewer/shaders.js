// Each program, as its vertex shader and its fragment shader.

/** Plain colour: the plates, the triangles' edges, and the depths that the sun sees. */
export const FLAT = [
  `layout(location = 0) in vec3 position;
  uniform mat4 matrix;
  void main() { gl_Position = matrix * vec4(position, 1.0); }`,

  `uniform vec4 colour;
  out vec4 pixel;
  void main() { pixel = vec4(colour.rgb * colour.a, colour.a); }`,
];

/** Meadow, forest, rock and snow by height and slope, under a low sun and a blue sky. */
export const GROUND = [
  `layout(location = 0) in vec3 position;
  layout(location = 1) in vec3 normal;
  layout(location = 2) in float hang;
  uniform mat4 matrix, sunMatrix;
  out vec3 place, facing, seenBySun;
  out float depth;
  void main() {
    place = position;
    facing = normal / max(length(normal), 1e-20);
    depth = hang;
    // Looking up the shadow a little off the ground keeps the ground from shading itself.
    seenBySun = 0.5 + 0.5 * (sunMatrix * vec4(position + 0.006 * facing, 1.0)).xyz;
    gl_Position = matrix * vec4(position, 1.0);
  }`,

  `in vec3 place, facing, seenBySun;
  in float depth;
  uniform vec3 sun, eye, belts;
  uniform vec4 tint;
  uniform highp sampler2DShadow shadows;
  out vec4 pixel;

  vec3 cover(vec3 normal) {
    float steep = 1.0 - normal.z;
    // Trees and snow reach lower on the slopes that face north.
    float height = place.z + 0.02 * normal.y;
    float climb = (height - belts.x) / (belts.y - belts.x);
    vec3 colour = mix(vec3(0.19, 0.255, 0.1), vec3(0.055, 0.125, 0.06), smoothstep(0.05, 0.5, climb + 1.6 * steep - 0.1));
    colour = mix(colour, vec3(0.27, 0.24, 0.12), smoothstep(0.7, 1.1, climb));
    float bare = smoothstep(0.24, 0.42, steep + 0.22 * smoothstep(0.6, 1.5, climb));
    colour = mix(colour, vec3(0.25, 0.215, 0.195), bare);
    float snow = smoothstep(-0.012, 0.012, height - belts.z - 0.22 * (steep - 0.25));
    return mix(colour, vec3(0.86, 0.89, 0.93), snow);
  }

  float sunlight() {
    vec2 texel = 1.0 / vec2(textureSize(shadows, 0));
    vec3 one = vec3(texel, 0.0), two = vec3(texel.x, -texel.y, 0.0);
    return 0.25 * (texture(shadows, seenBySun + one) + texture(shadows, seenBySun - one)
      + texture(shadows, seenBySun + two) + texture(shadows, seenBySun - two));
  }

  void main() {
    vec3 normal = normalize(facing);
    vec3 light = vec3(1.75, 1.5, 1.15) * max(dot(normal, sun), 0.0) * sunlight()
      + vec3(0.2, 0.28, 0.44) * (0.3 + 0.7 * normal.z * normal.z + 0.3 * normal.x);
    vec3 colour = mix(cover(normal), 0.6 * tint.rgb * tint.rgb, tint.a) * light;

    // The top of a wall keeps the ground's colour, since that is what shows in a crack.
    vec3 wall = normalize(cross(dFdx(place), dFdy(place)));
    vec3 bedrock = vec3(0.05, 0.052, 0.062) * (0.5 + 1.3 * max(dot(wall, sun), 0.0)) * (0.6 + 5.0 * place.z);
    colour = mix(colour, bedrock, smoothstep(0.004, 0.014, depth));

    float haze = 0.12 * smoothstep(-0.6, 1.4, distance(place, eye) - length(eye));
    colour = mix(colour, vec3(0.2, 0.3, 0.46), haze);
    pixel = vec4(pow(1.0 - exp(-1.5 * colour), vec3(1.0 / 2.0)), 1.0);
  }`,
];
