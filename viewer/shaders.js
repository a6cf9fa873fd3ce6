// Each program, as its vertex shader and its fragment shader.

/** Takes a vertex from its tile to the camera's space. The foot of a wall goes down to the floor. */
const PLACE = `layout(location = 0) in vec3 position;
  layout(location = 2) in float foot;
  uniform vec3 corner, size;
  uniform float floorHeight;
  uniform mat4 matrix;
  vec3 placed() { return corner + size * vec3(position.xy, mix(position.z, floorHeight, foot)); }`;

/** Plain colour: the plates, the triangles' edges, and the depths that the sun sees. */
export const FLAT = [
  `${PLACE}
  void main() { gl_Position = matrix * vec4(placed(), 1.0); }`,

  `uniform vec4 colour;
  out vec4 pixel;
  void main() { pixel = vec4(colour.rgb * colour.a, colour.a); }`,
];

/** Pictures, or else meadow, forest, rock and snow by height and slope, under a low sun and a blue sky. */
export const GROUND = [
  `${PLACE}
  layout(location = 1) in vec3 normal;
  uniform mat4 sunMatrix;
  uniform vec4 drape;
  out vec3 place, facing, seenBySun;
  out vec2 onPictures;
  out float depth, metres;
  void main() {
    place = placed();
    vec3 stretched = normal * (size.z / size);
    facing = stretched / max(length(stretched), 1e-20);
    metres = position.z;
    depth = foot * (position.z - floorHeight) * size.z;
    onPictures = drape.xy + drape.zw * position.xy;
    // Looking up the shadow a little off the ground keeps the ground from shading itself.
    seenBySun = 0.5 + 0.5 * (sunMatrix * vec4(place + 0.008 * facing, 1.0)).xyz;
    gl_Position = matrix * vec4(place, 1.0);
  }`,

  `in vec3 place, facing, seenBySun;
  in vec2 onPictures;
  in float depth, metres;
  uniform vec3 sun, eye;
  // The heights of the lowest land, of the tree line and of the snow line, and the scene's relief.
  uniform vec4 belts;
  uniform vec4 tint;
  uniform float draped;
  uniform highp sampler2DShadow shadows;
  uniform sampler2D pictures;
  out vec4 pixel;

  vec3 picture() {
    vec4 colour = texture(pictures, onPictures);
    return 0.9 * colour.rgb * colour.rgb + (1.0 - colour.a) * vec3(0.17, 0.18, 0.19);
  }

  vec3 cover(vec3 normal) {
    float steep = 1.0 - normal.z;
    // Trees and snow reach lower on the slopes that face north.
    float height = metres + 0.077 * belts.w * normal.y;
    float climb = (height - belts.x) / (belts.y - belts.x);
    vec3 colour = mix(vec3(0.19, 0.255, 0.1), vec3(0.055, 0.125, 0.06), smoothstep(0.05, 0.5, climb + 1.6 * steep - 0.1));
    colour = mix(colour, vec3(0.27, 0.24, 0.12), smoothstep(0.7, 1.1, climb));
    float bare = smoothstep(0.24, 0.42, steep + 0.22 * smoothstep(0.6, 1.5, climb));
    colour = mix(colour, vec3(0.25, 0.215, 0.195), bare);
    float snow = smoothstep(-0.046, 0.046, (height - belts.z) / belts.w - 0.85 * (steep - 0.25));
    colour = mix(colour, vec3(0.86, 0.89, 0.93), snow);
    return metres < belts.x ? vec3(0.06, 0.13, 0.2) : colour;
  }

  float sunlight() {
    vec2 texel = 1.0 / vec2(textureSize(shadows, 0));
    vec3 one = vec3(texel, 0.0), two = vec3(texel.x, -texel.y, 0.0);
    float lit = 0.25 * (texture(shadows, seenBySun + one) + texture(shadows, seenBySun - one)
      + texture(shadows, seenBySun + two) + texture(shadows, seenBySun - two));
    // Shadows are cast only around the focus.
    vec3 off = abs(seenBySun - 0.5);
    return mix(lit, 1.0, smoothstep(0.42, 0.5, max(off.x, max(off.y, off.z))));
  }

  void main() {
    vec3 normal = normalize(facing);
    vec3 light = vec3(1.75, 1.5, 1.15) * max(dot(normal, sun), 0.0) * sunlight()
      + vec3(0.2, 0.28, 0.44) * (0.3 + 0.7 * normal.z * normal.z + 0.3 * normal.x);
    vec3 colour = mix(draped > 0.0 ? picture() : cover(normal), 0.6 * tint.rgb * tint.rgb, tint.a) * light;

    // The top of a wall keeps the ground's colour, since that is what shows in a crack.
    vec3 wall = normalize(cross(dFdx(place), dFdy(place)));
    vec3 bedrock = vec3(0.05, 0.052, 0.062) * (0.5 + 1.3 * max(dot(wall, sun), 0.0)) * (1.2 - 2.0 * min(depth, 0.3));
    colour = mix(colour, bedrock, smoothstep(0.004, 0.014, depth));

    float beyond = distance(place, eye) - length(eye);
    float haze = 0.12 * smoothstep(-0.6, 1.4, beyond) + 0.7 * smoothstep(1.4, 19.0, beyond);
    colour = mix(colour, vec3(0.2, 0.3, 0.46), haze);
    pixel = vec4(pow(1.0 - exp(-1.5 * colour), vec3(1.0 / 2.0)), 1.0);
  }`,
];
